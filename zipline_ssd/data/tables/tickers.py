"""Tickers: their normal form, and the matching of one file's spellings to another's."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from zipline_ssd.data.symbols import HOME, split_symbol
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
    """What BRK.B, BRK-B and brkb have in common; and 0700 and 700, which spreadsheets confuse.

    Brokers mark their footnotes with a ! or a * after the ticker.
    """
    return re.sub(r"[-./_ ^!*]", "", ticker.upper()).lstrip("0")


def match_tickers(origin: Origin, spellings: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Each of ``spellings`` that stands for one of the ``known`` tickers, and that ticker.

    The same spelling wins; then the same in capitals; then the same but for punctuation and a
    vendor's marks, so that AAPL is AAPL.O and AAPL US Equity. Two countries' listings never match.
    """
    exact, written = set(known), list(dict.fromkeys(spellings))
    alike = defaultdict(list)
    for ticker in () if exact.issuperset(written) else sorted(exact):
        for key in _keys(ticker):
            alike[key].append(ticker)
    # Beside a bare AAPL, the mark in T.TO says that it is not the bare T.
    one_country = len({split_symbol(spelling).country or HOME for spelling in written}) == 1
    matches = {}
    for spelling in written:
        found = [same for same in (spelling, spelling.upper()) if same in exact][:1]
        if not found:
            near = sorted({ticker for key in _keys(spelling) for ticker in alike[key]})
            found = [ticker for ticker in near if _may_be(spelling, ticker, one_country)]
        if len(found) > 1:
            found = [t for t in found if loose_key(t) == loose_key(spelling)] or found
        if len(found) > 1:
            raise origin.error(
                f"{spelling} could be {' or '.join(found)}. Spell it as one of them."
            )
        if found:
            matches[spelling] = found[0]
    _report_matches(origin, matches)
    return matches


def _keys(ticker: str) -> set[str]:
    return {loose_key(ticker), loose_key(split_symbol(ticker).bare)}


def _may_be(spelling: str, ticker: str, one_country: bool) -> bool:
    ours, theirs = split_symbol(spelling), split_symbol(ticker)
    if loose_key(ours.bare) != loose_key(theirs.bare):
        # VOD_L is VOD.L, but ON is not O.N, which is O in New York.
        return re.split(r"[\W_]", spelling.upper()) == re.split(r"[\W_]", ticker.upper())
    if ours.is_index or theirs.is_index:
        return not (ours.country or theirs.country)
    if ours.country and theirs.country:
        return ours.country == theirs.country
    return ours.country in ("", HOME) or one_country


def _report_matches(origin: Origin, matches: dict[str, str]) -> None:
    loose = {old: new for old, new in matches.items() if old.upper() != new.upper()}
    if loose:
        pairs = some_of(f"{old} as {new}" for old, new in loose.items())
        # A file that has both spellings may mean two different stocks, and a bare ticker may be
        # an American receipt for a foreign share.
        doubtful = any(
            new in matches
            or (split_symbol(old).country or HOME) != (split_symbol(new).country or HOME)
            for old, new in loose.items()
        )
        (origin.warn if doubtful else origin.tell)(f"Matched by spelling: {pairs}.")
