"""A text file's bytes, in whatever encoding, to UTF-8 with Unix line ends."""

import codecs
import re

import charset_normalizer

from zipline_ssd.data.tables.notes import NoTableError, Origin

# UTF-32 goes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp932", "gbk", "cp949", "cp950", "cp1250", "cp1251", "cp1253", "cp1255"]


def to_utf8(raw: bytes, origin: Origin) -> bytes:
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


def _unmarked_encoding(raw: bytes, origin: Origin) -> str:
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


def _naming(origin: Origin, raw: bytes) -> str:
    return origin.how_to_set("encoding", *_fitting(raw)[:4] or ["latin-1"])


def _fitting(raw: bytes) -> list[str]:
    """The code pages in which every byte of ``raw`` means something."""
    telling = b"\n".join(line for line in raw.splitlines() if not line.isascii())
    return [page for page in _CODE_PAGES if "\ufffd" not in telling.decode(page, "replace")]


def _code_page(raw: bytes, origin: Origin) -> str:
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
