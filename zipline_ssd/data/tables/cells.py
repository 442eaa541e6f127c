"""Single cells: their text, and the spellings of "no value"."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd

from zipline_ssd.text import visible

# As most programs write them; `is_missing` takes any letter case.
MISSING = (
    *("", "N/A", "#N/A", "n/a", "NA", "NaN", "nan", "NaT", "null", "NULL", "None", "<NA>", "n.a."),
    *("-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "ND", "#NV", "#N/D", "\\N", "$-"),
)
_MISSING = frozenset(word.lower() for word in MISSING)
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\u00ad]")


class Percentage(float):
    """A fraction that a workbook shows as a percentage, so that its unit is not in doubt."""

    def __str__(self) -> str:
        return f"{100 * self:g}%"


def cell_text(cell: object) -> str:
    """A cell of any type as the text that a person sees, trimmed."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFKC", _INVISIBLE.sub("", cell))
        text = " ".join(cell.split())
        if not text.isprintable():
            text = visible(text)
        # Exports write ="0700" to stop a spreadsheet from dropping the zero.
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if pd.isna(cell):
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(cell).upper()
    if isinstance(cell, datetime.date):
        # The date on the stamp's own clock: converting between time zones could move it.
        return cell.isoformat()[:10]
    return str(cell).removesuffix(".0")


def cell_texts(cells: list) -> list[str]:
    """`cell_text` of each of ``cells``, quickly if none of them needs tidying."""
    if set(map(type, cells)) == {str}:
        joined = f"|{'|'.join(cells)}|"
        untidy = any(mark in joined for mark in ("  ", "| ", " |", '="'))
        if joined.isascii() and joined.isprintable() and not untidy:
            return cells
    return [cell_text(cell) for cell in cells]


def is_wording(texts: list[str]) -> bool:
    """Whether a row starts with words, and none of its cells is an amount."""
    is_amount = re.compile(r"\W*\d[\d.,' ]*\W*").fullmatch
    return bool(re.search(r"[^\W\d]{2}", texts[0])) and not any(map(is_amount, texts))


def is_missing(text: str) -> bool:
    """Whether ``text`` says that there is no value. Never asked of tickers: NA is one."""
    lower = text.lower()
    return lower in _MISSING or lower.startswith("#n/a")
