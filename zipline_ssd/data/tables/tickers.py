"""Tickers: their normal form, and the matching of one file's spellings to another's."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from zipline_ssd.data.tables.file_formats.compression import unpacked_name
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

# What Stooq and Investing.com add to the ticker in a file's name.
_FILE_NAME_EXTRAS = re.compile(r"(?i)(_us_d|\.us| historical data| stock price history)$")


def ticker_from_file(path: Path) -> str:
    """The ticker that a file of one stock's prices is named after."""
    return _FILE_NAME_EXTRAS.sub("", unpacked_name(path).stem.strip()).upper()


def ticker_column(table: Table, column: int) -> pd.Series:
    """A column of tickers as they are written, by line. An empty one is an error."""
    tickers = table.texts(column)
    if (tickers == "").any():
        position = int((tickers == "").argmax())
        raise table.error(position, column, "should be a ticker. Fill it in, or remove the row.")
    return tickers


def loose_key(ticker: str) -> str:
    """What BRK.B, BRK-B and brkb have in common; and 0700 and 700, which spreadsheets confuse."""
    return re.sub(r"[-./_ ^]", "", ticker.upper()).lstrip("0")


def match_tickers(origin: Origin, spellings: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Each of ``spellings`` that stands for one of the ``known`` tickers, and that ticker.

    The same spelling wins; then the same in capitals; then the same but for punctuation.
    """
    exact = set(known)
    matches = {spelling: spelling for spelling in spellings}
    inexact = [spelling for spelling in matches if spelling not in exact]
    alike = defaultdict(list)
    for ticker in sorted(exact) if inexact else ():
        alike[loose_key(ticker)].append(ticker)
    for spelling in inexact:
        found = [spelling.upper()] if spelling.upper() in exact else alike[loose_key(spelling)]
        if len(found) > 1:
            raise origin.error(
                f"{spelling} could be {' or '.join(found)}. Spell it as one of them."
            )
        if found:
            matches[spelling] = found[0]
        else:
            del matches[spelling]
    loose = {old: new for old, new in matches.items() if old.upper() != new.upper()}
    if loose:
        pairs = some_of(f"{old} as {new}" for old, new in loose.items())
        # A file that has both spellings may mean two different stocks.
        doubled = any(new in matches for new in loose.values())
        (origin.warn if doubled else origin.tell)(f"Matched by spelling: {pairs}.")
    return matches
