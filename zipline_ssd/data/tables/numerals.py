"""Numbers as people write them, with the decimal mark decided by the whole table."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from itertools import islice

import numpy as np
import pandas as pd

from zipline_ssd.data.tables.cells import cell_text, is_missing
from zipline_ssd.data.tables.table import Table
from zipline_ssd.errors import DataError

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₪₺]|USD|EUR|GBP|GBp|GBX|JPY|CHF|CAD|AUD|HKD|CNY|INR|SEK|NOK|DKK|kr|zł)"
)
_MULTIPLES = {
    3: "k K Tsd. thousand",
    4: "万 萬",
    6: "M mn Mio. Mio million Million",
    8: "亿 億",
    9: "B bn Mrd. Mrd billion",
    12: "T tn 兆 trillion Trillion",
}
_POWERS = {"": 0, "%": -2} | {word: k for k, words in _MULTIPLES.items() for word in words.split()}
# 7203.T is a ticker.
_UNIT = rf"|(?<!\.)(?:{'|'.join(map(re.escape, filter(None, _POWERS)))})"
_WRITTEN = re.compile(
    rf"(?P<sign>[-+(]?) ?{_CURRENCY}? ?(?P<inner>[-(]?)(?P<digits>[.,]?\d[\d.,' ]*?)"
    rf"(?:[eE](?P<power>[-+]?\d{{1,3}}))? ?(?P<unit>{_UNIT})"
    rf" ?{_CURRENCY}?(?P<close>\)?)"
)
_PLAIN = re.compile(r"[-+]?\d*\.?\d*")
_DIGITS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+|\d\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?"),
}
_LOOKALIKES = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
# Enough numbers to be sure of the mark. Any later one that disagrees is an error.
_EVIDENCE = 200
# Programs write their largest float, such as 3.4e38, for infinity or for no value.
_INFINITE = 1e30


def is_number(cell: object) -> bool:
    """Whether a cell holds a number, in any style."""
    return _split(cell_text(cell)) is not None


def lone_number(text: str) -> float | None:
    """The number in ``text``, if there is one and no other cell is needed to tell its mark."""
    parts = _split(text)
    if parts is None:
        return None
    values = {
        _value(parts, mark) for mark, form in _DIGITS.items() if form.fullmatch(parts["digits"])
    }
    return values.pop() if len(values) == 1 else None


def settle_decimal(
    table: Table,
    columns: Collection[int],
    labels: Collection[int] = (),
    parsed_by: str | None = None,
) -> None:
    """Put in the plan the mark of the first of ``columns`` to show one, or else of all others.

    Where no text shows one, it is the mark that the table's numbers were ``parsed_by``, if any.
    """
    written = {k for k, dtype in enumerate(table.body.dtypes) if dtype.kind in "OSU"} - {*labels}
    own = (_votes(table, [column]) for column in columns if column in written)
    votes = next(filter(None, own), Counter[str]())
    if not votes and len(others := _votes(table, written.difference(columns))) == 1:
        votes = others
    table.plan.settle(table.origin, "decimal", max(votes, key=votes.__getitem__, default=parsed_by))


def parse_numbers(
    table: Table, columns: Sequence[int], *, percent: bool = False, counts: Collection[int] = ()
) -> np.ndarray:
    """``columns`` as floats, rows by columns, by the plan's decimal mark; NaN for no value.

    Parameters
    ----------
    percent
        Accept 4.5% and read it as 0.045.
    counts
        The columns in which 39.4M and the like are accepted.
    """
    cells = table.body[list(columns)]
    if all(dtype.kind in "fiu" for dtype in set(cells.dtypes)):
        values = cells.to_numpy(float, na_value=np.nan)
    else:
        values = _parse_cells(table, columns, percent, counts)
    for row, column in np.argwhere(np.abs(values) > _INFINITE)[:1]:
        raise table.error(row, columns[column], "is not a finite number. Correct it or empty it.")
    return values


def amounts_in(table: Table, column: int, quietly: bool = False) -> np.ndarray:
    """One column as floats, which may be written like 4.5% or 39.4M. It is parsed only once."""
    if column not in table.parsed:
        own = replace(table, origin=replace(table.origin, notes=[]))
        values = parse_numbers(own, [column], percent=True, counts=[column])[:, 0]
        table.parsed[column] = values, own.origin.notes
    values, notes = table.parsed[column]
    table.origin.notes.extend([] if quietly else notes)
    return values


def numbers_among(table: Table, columns: Iterable[int]) -> dict[int, np.ndarray]:
    """The values of those ``columns`` that hold only numbers, as evidence: nothing is noted."""
    found = {}
    for column in columns:
        if any(map(is_number, table.body[column].iloc[:50])):
            with suppress(DataError):
                found[column] = amounts_in(table, column, quietly=True)
    return found


def _parse_cells(
    table: Table, columns: Sequence[int], percent: bool, counts: Collection[int]
) -> np.ndarray:
    flat = table.body[list(columns)].to_numpy(object).ravel()
    if not table.separator:
        # Or True would be counted as 1.
        flat = np.array([cell_text(c) if isinstance(c, bool) else c for c in flat], dtype=object)
    codes, cells = pd.factorize(flat, use_na_sentinel=False)
    codes = codes.reshape(-1, len(columns))

    def fail(where: np.ndarray, problem: str) -> Exception:
        row, column = np.argwhere(where)[0]
        return table.error(row, columns[column], problem)

    texts = {
        code: cell_text(cell)
        for code, cell in enumerate(cells)
        if not isinstance(cell, int | float | Decimal)
    }
    mark = table.plan.options.get("decimal", "")
    if not mark and (doubtful := _unknowable(table, texts)) is not None:
        remedy = table.origin.how_to_set("decimal", ".", ",")
        raise fail(codes == doubtful, f"could have a decimal or a thousands mark. {remedy}")
    mark = mark or "."

    values = np.array([np.nan if code in texts else float(cell) for code, cell in enumerate(cells)])
    units, errors = np.zeros(len(cells), "U9"), np.zeros(len(cells), dtype=bool)
    for code, text in texts.items():
        if is_missing(text):
            continue
        if mark == "." and text[-1].isdecimal() and _PLAIN.fullmatch(text):
            values[code] = float(text)
        elif _SPREADSHEET_ERROR.fullmatch(text):
            errors[code] = True
        elif (parts := _split(text)) is None or (parts["unit"] == "%" and not percent):
            raise fail(codes == code, "is not a number. Correct it, or empty the cell.")
        elif not _DIGITS[mark].fullmatch(parts["digits"]):
            problem = f"is not a number with {mark!r} as its decimal mark. Write all numbers alike."
            raise fail(codes == code, problem)
        else:
            values[code], units[code] = _value(parts, mark), parts["unit"].strip("%")
    if "T" in units and "B" not in units:  # German has no B, and its T is a thousand.
        raise fail((units == "T")[codes], "could be in thousands or trillions. Write it in full.")
    misplaced = (units != "")[codes] & ~np.isin(columns, list(counts))
    if misplaced.any():
        raise fail(misplaced, "is not a number. Write it in full.")
    if errors.any():
        row, column = np.argwhere(errors[codes])[0]
        table.origin.warn(
            f"Spreadsheet errors were read as no value: {errors[codes].sum():,} in all, the first "
            f"on {table.origin.where([table.body.index[row]])} under "
            f"{table.header[columns[column]]}."
        )
    return values[codes]


def _split(text: str) -> re.Match | None:
    parts = _WRITTEN.fullmatch(text if text.isascii() else text.translate(_LOOKALIKES))
    if parts is None or (parts["sign"] and parts["inner"]):
        return None
    return parts if ("(" in parts["sign"] + parts["inner"]) == bool(parts["close"]) else None


def _value(parts: re.Match, mark: str) -> float:
    whole, _, fraction = parts["digits"].partition(mark)
    sign = "-" if parts["sign"] + parts["inner"] in ("-", "(") else ""
    power = int(parts["power"] or 0) + _POWERS[parts["unit"]]
    return float(f"{sign}{''.join(filter(str.isdecimal, whole))}.{fraction}e{power}")


def _marks(text: str) -> list[str]:
    """The decimal marks that ``text`` can have, if it is a number with a point or a comma."""
    parts = _split(text) if "." in text or "," in text else None
    if parts is None or parts["digits"].isdecimal():  # The point may be that of Mio.
        return []
    return [mark for mark, form in _DIGITS.items() if form.fullmatch(parts["digits"])]


def _votes(table: Table, columns: Iterable[int]) -> Counter[str]:
    """How many of the first numbers in ``columns`` can have only each decimal mark."""
    cells = (cell for column in sorted(columns) for cell in table.body[column].unique())
    texts = (cell_text(c) for c in cells if isinstance(c, str | bytes) and not c.isdigit())
    sure = (marks[0] for marks in map(_marks, texts) if len(marks) == 1)
    return Counter(islice(sure, _EVIDENCE))


def _unknowable(table: Table, texts: dict[int, str]) -> int | None:
    """The code of a number like 1,234 that a point cannot be assumed for. Warns of lesser doubts.

    Files separated by commas nearly always come from where the point is the decimal mark, and
    those with semicolons from where it is not.
    """
    origin, separator = table.origin, table.separator
    symbols = [","] if separator == "," else [",", "."]
    doubts = ((s, k) for s in symbols for k, t in texts.items() if s in t and len(_marks(t)) == 2)
    if (doubt := next(doubts, None)) is None:
        return None
    symbol, code = doubt
    if separator == ";" or (symbol == "," and separator != ","):
        return code
    meaning = "a decimal point" if symbol == "." else "a thousands separator"
    remedy = origin.how_to_set("decimal", ".", ",")
    origin.warn(f"The {symbol!r} in {texts[code]} was taken for {meaning}. {remedy}")
    return None
