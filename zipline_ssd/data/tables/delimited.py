"""CSV, TSV and their kin, in whatever encoding."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator

import charset_normalizer
import pandas as pd

from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.cells import MISSING, is_wording
from zipline_ssd.data.tables.context import NoTableError, ReadContext
from zipline_ssd.data.tables.grid import HEAD_ROWS, Grid, Row
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_NOT_DATA = {
    rb"\s*<(?i:!doctype|html|\?xml|table)": "it is a web page or XML. Save the table as CSV.",
    rb"version https://git-lfs": "it is a Git LFS pointer. Run `git lfs pull` to get the data.",
}
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789.", b"0" * 10)

# UTF-32 goes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp932", "gbk", "cp949", "cp950", "cp1250", "cp1251", "cp1253", "cp1255"]


class DelimitedGrid(Grid):
    """A text file. Regular ones go through pandas' C parser, and the rest row by row."""

    def __init__(self, origin: ReadContext, raw: bytes) -> None:
        self.origin = origin
        self._data = _to_utf8(raw, origin)
        for pattern, problem in _NOT_DATA.items():
            if re.match(pattern, self._data):
                raise origin.error(problem, kind=NoTableError)
        self.separator = _find_separator(self._data)
        super().__init__(origin, itertools.islice(self._rows(1), HEAD_ROWS))
        origin.tell(f"Text, separated by {_SEPARATORS.get(self.separator, self.separator)}.")

    def all_rows(self) -> Iterator[Row]:
        return self._rows(1)

    def body(
        self, start: int, width: int, labels: Collection[int], numbers: Collection[int]
    ) -> pd.DataFrame:
        if start >= len(self.head):
            return self.frame([], width)
        first = self.head[start].line
        breaks = self._data.count(b"\n")
        size_limits.enforce(self.origin, breaks * width, size_limits.MAX_CELLS, "cells")
        regular = self._regular_body(first, breaks, width, labels, numbers)
        if regular is not None:
            return regular
        return self.frame(self._uneven(self._rows(first), max(numbers, default=0), width), width)

    def _rows(self, first: int) -> Iterator[Row]:
        """The rows that are not empty, from line ``first``."""
        lines = (
            line.decode() for line in itertools.islice(io.BytesIO(self._data), first - 1, None)
        )
        space_after_quote = re.compile(f'" +(?={re.escape(self.separator)}|$)')
        reader = csv.reader(
            (space_after_quote.sub('"', line) if '" ' in line else line for line in lines),
            delimiter=self.separator,
            skipinitialspace=True,
            strict=True,
        )
        line = first
        try:
            for cells in reader:
                if "".join(cells).strip() and not cells[0].startswith(("```", "sep=", "\x1a")):
                    yield Row(line, cells)
                line = first + reader.line_num
        except csv.Error as error:
            raise self.origin.error(
                f"the row cannot be split into fields ({error}). Look for a stray quotation mark.",
                line,
                # Prose, such as a README, has quotation marks anywhere.
                NoTableError
                if first == 1 and str(self.origin.path).endswith(".txt")
                else DataError,
            ) from error

    def _regular_body(
        self, first: int, breaks: int, width: int, labels: Collection[int], numbers: Collection[int]
    ) -> pd.DataFrame | None:
        """The body if each line is a full row and each number is plain; otherwise None."""
        data, offset = self._data, 0
        for _ in range(first - 1):
            offset = data.index(b"\n", offset) + 1
        tail = data[-100:]
        lines = breaks - (len(tail) - len(tail.rstrip(b"\n"))) - first + 2
        # pandas pads short rows without a word, so count the fields first.
        if not numbers or data.count(self.separator.encode(), offset) != lines * (width - 1):
            return None
        # pandas' quick float parser is exact up to 15 digits; its exact one knows only points.
        long_digits = b"0" * 17 in data.translate(_DIGITS_TO_ZERO)
        decimal = self._evident_decimal(data[offset : offset + 20_000])
        if decimal is None or (decimal == "," and re.search(rb"\d[\d,]{16}", data)):
            return None
        stream = io.BytesIO(data)
        stream.seek(offset)
        # The ticker NA must survive. A table with one label column has only dates there.
        wide = len(labels) == 1 and len(numbers) > 10
        try:
            body = pd.read_csv(
                stream,
                sep=self.separator,
                header=None,
                decimal=decimal,
                dtype=dict.fromkeys(labels, "category" if len(labels) > 1 else object),
                na_values=MISSING if wide else dict.fromkeys(numbers, MISSING),
                keep_default_na=False,
                skipinitialspace=True,
                low_memory=False,
                float_precision="round_trip" if long_digits and decimal == "." else None,
            )
        except ValueError:
            return None
        kinds = [dtype.kind for dtype in body.dtypes]
        if body.shape != (lines, width) or any(kinds[column] not in "fi" for column in numbers):
            return None
        body.index = pd.RangeIndex(first, first + lines)
        self.decimal = None if decimal == "." else decimal
        return body

    def _evident_decimal(self, sample: bytes) -> str | None:
        mark = self.origin.options.decimal
        if self.separator == ",":
            return None if mark == "," else "."
        # Three digits after the mark would prove nothing: it could separate thousands.
        found = re.search(rb"(?<![\d.,:])\d+([.,])(?:\d{1,2}|\d{4,})[^\d.,]", sample)
        return mark or (found[1].decode() if found else None)

    def _uneven(self, rows: Iterator[Row], last_needed: int, width: int) -> Iterator[Row]:
        """``rows``, with the short ones noted, and a remark that its commas split made whole."""
        short, line = [], 0
        for row in rows:
            line = row.line
            if last_needed and len(row.cells) > width and is_wording(row.cells):
                row = Row(line, [f"{self.separator} ".join(filter(None, row.cells))])
            if 1 < len(row.cells) <= last_needed:
                short.append(line)
            yield row
        if short == [line] and not self._data.endswith(b"\n"):
            raise self.origin.error(
                "the file ends in the middle of a row. Export or download it again.", line
            )
        if short:
            self.origin.warn(
                f"Rows with fewer fields than the header were taken to end in empty cells: line "
                f"{some_of(short)}."
            )


def _find_separator(data: bytes) -> str:
    if declared := re.match(rb'"?sep=([,;|\t])', data):
        return declared[1].decode()
    start = itertools.islice((line for line in io.BytesIO(data) if line.strip()), HEAD_ROWS)
    lines = [re.sub(rb'"[^"]*"', b"", line) if b'"' in line else line for line in start]
    with_commas = sum(b"," in line for line in lines)
    for separator in "\t;|":
        split = [number for number, line in enumerate(lines) if separator.encode() in line]
        if not split or 2 * len(split) <= len(lines) - split[0]:
            continue
        # Decimal commas, and titles, put commas in files that are separated by something else.
        if len(split) >= with_commas or b"," not in lines[split[0]]:
            return separator
    return ","


def _to_utf8(raw: bytes, origin: ReadContext) -> bytes:
    """Decode by the byte-order mark, else the option, else as UTF-8, else guess and warn."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    encoding = marked or origin.options.encoding or _unmarked_encoding(raw, origin)
    if encoding != "ascii" or origin.options.encoding:
        try:
            # Files joined end to end have marks in the middle too.
            raw = raw.decode(encoding).replace("\ufeff", "").encode()
        except (UnicodeError, LookupError) as error:
            raise origin.error(
                f"it cannot be read as {encoding} ({error}). Save it as UTF-8, or name its "
                f"encoding. {_naming(origin, raw)}"
            ) from error
    if b"\0" in raw:
        raise origin.error(
            "it is not text, a workbook or Parquet. Unpack it, or save it as CSV.",
            kind=NoTableError,
        )
    if encoding not in ("ascii", "utf-8", "utf-8-sig"):
        origin.tell(f"Decoded as {encoding}.")
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in raw else raw


def _unmarked_encoding(raw: bytes, origin: ReadContext) -> str:
    start = raw[:400]
    if b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        # In UTF-16, every other byte of digits and Latin letters is zero.
        if abs(even - odd) > len(start) / 8:
            return "utf-16-le" if odd > even else "utf-16-be"
        return "latin-1"  # Any bytes decode, and are then refused as not being text.
    if raw.isascii():
        return "ascii"
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        # Text in a code page is seldom valid UTF-8 by chance, so this much of it is no accident.
        lenient = raw.decode(errors="replace")
        bad = lenient.count("\ufffd")
        if len(lenient) - len(lenient.encode("ascii", errors="ignore")) >= 2 * bad:
            raise origin.error(
                "the file is UTF-8, but this line has a character in another encoding. Type it "
                f"again, or name the file's encoding. {_naming(origin, raw)}",
                raw.count(b"\n", 0, error.start) + 1,
            ) from error
        return _code_page(raw, origin)
    return "utf-8"


def _naming(origin: ReadContext, raw: bytes) -> str:
    return origin.how_to_set("encoding", *_fitting(raw)[:4] or ["latin-1"])


def _fitting(raw: bytes) -> list[str]:
    """The code pages in which every byte of ``raw`` means something."""
    telling = b"\n".join(line for line in raw.splitlines() if not line.isascii())
    return [page for page in _CODE_PAGES if "\ufffd" not in telling.decode(page, "replace")]


def _code_page(raw: bytes, origin: ReadContext) -> str:
    telling = [line for line in raw.splitlines() if not line.isascii()][:200]
    sample = b"\n".join(telling)
    fitting = _fitting(raw)
    guess = fitting[0] if fitting else "cp1252"
    # A few accents and currency signs give a detector too little to go on; words do.
    if fitting and (
        guess != "cp1252" or re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][@-~]){3}", sample)
    ):
        best = charset_normalizer.from_bytes(sample, cp_isolation=fitting).best()
        guess = best.encoding if best else guess
    origin.warn(
        f"It is not UTF-8, and was taken to be {guess}. If names look wrong, give the encoding. "
        + origin.how_to_set("encoding", guess)
    )
    return guess
