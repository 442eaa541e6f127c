"""The membership table, in any of its forms, to each ticker's stays in the index."""

import re
from dataclasses import dataclass

import pandas as pd

from zipline_ssd.data.folder.constituents.flags import flagged_rows, matrix_stays
from zipline_ssd.data.folder.constituents.fund_files import (
    file_date,
    files_of,
    only_stocks,
    open_list,
    report_others,
)
from zipline_ssd.data.folder.constituents.index_changes import (
    action_column,
    refuse_bare_changes,
    replay_actions,
)
from zipline_ssd.data.folder.constituents.snapshots import (
    open_matrix,
    presence,
    stays_of,
)
from zipline_ssd.data.folder.constituents.spans import read_spans, report_other_dates
from zipline_ssd.data.tables.dates import parse_dates, readings
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.table import Table
from zipline_ssd.errors import DataError
from zipline_ssd.text import counted, some_of

_LIST = re.compile(r"[,;|]|( \S+){3}")
_NOBODY_LEAVES = "No stock in it ever leaves, as in a list of today's members."


@dataclass(frozen=True)
class Membership:
    """Who was in the index.

    Attributes
    ----------
    origin
        The table that says so.
    stays
        ``ticker, start, end``, with the tickers that have no prices too.
    doubt
        Why the stays may be only those of today's members; empty if they are a history.
    """

    origin: Origin
    stays: pd.DataFrame
    doubt: str = ""


def read_membership(origin: Origin, tickers: pd.Index) -> Membership:
    """Read stays, dated lists, additions and removals, a matrix of flags, or a fund's files."""
    files = files_of(origin)
    others: list[str] = []
    parts = [_read_file(file, tickers, others) for file in files]
    report_others(origin, others)
    for file, part in zip(files, parts, strict=True):
        if len(files) > 1 and ("date" not in part or part["date"].isna().any()):
            raise file.error("it has no date. Put one in its name, like members_2024-01-31.csv.")
    rows = pd.concat(parts, ignore_index=True)
    if rows.empty:
        raise origin.error("it lists no members. Fill it in, or remove the file.")
    matches = origin.match_tickers(rows["ticker"].unique(), tickers)
    rows["ticker"] = rows["ticker"].map(lambda name: matches.get(name, name))
    if not rows["ticker"].isin(tickers).any():
        raise origin.error(
            f"none of its tickers ({some_of(rows['ticker'].unique())}) has prices, which are for "
            f"{some_of(tickers)}. Spell them alike."
        )
    return _from_lists(origin, rows) if "date" in rows else _from_stays(origin, rows)


def membership_of_holdings(origin: Origin, rows: pd.DataFrame) -> Membership:
    """The stays that the dated ``rows`` of the index_weights table show."""
    origin.tell("It gives the members: each date's stocks, until the next date.")
    return Membership(origin, stays_of(presence(rows, ["ticker"])))


def _from_stays(origin: Origin, stays: pd.DataFrame) -> Membership:
    if stays[["start", "end"]].isna().all(axis=None):
        return Membership(origin, stays, "It has no dates, so its stocks are members throughout.")
    # An end that every row shares is the day of the export.
    if stays["end"].isna().all() or (len(stays) > 1 and stays["end"].nunique(dropna=False) == 1):
        return Membership(origin, stays, _NOBODY_LEAVES)
    return Membership(origin, stays)


def _from_lists(origin: Origin, rows: pd.DataFrame) -> Membership:
    if rows["date"].nunique() < 2:
        stays = pd.DataFrame({"ticker": rows["ticker"].unique(), "start": pd.NaT, "end": pd.NaT})
        if rows["date"].isna().all():
            return _from_stays(origin, stays)
        day = rows["date"].max().date()
        return Membership(origin, stays, f"Its one list, of {day}, is taken to hold throughout.")
    held = presence(rows, ["ticker"])
    first, last = held.index[[0, -1]]
    kept = (held & held.shift(fill_value=False)).sum(axis=1) / held.sum(axis=1).shift()
    if kept.mean() < 0.25:
        raise origin.error(
            "it is not clear what its dates are: they share too few stocks to be lists of the "
            "members. Give a row for each stay, with its dates under start and end."
        )
    origin.tell(
        f"It lists the members on {counted(len(held), 'date')} from {first.date()} to "
        f"{last.date()}. Each list holds until the next."
    )
    stays = stays_of(held)
    # Over less than a year it is no surprise if nobody leaves.
    if (last - first).days > 365 and stays["end"].isna().all():
        return Membership(origin, stays, _NOBODY_LEAVES)
    return Membership(origin, stays)


def _read_file(origin: Origin, tickers: pd.Index, others: list[str]) -> pd.DataFrame:
    """Rows of ``ticker, start, end``, or of ``date, ticker``."""
    try:
        table = open_list(origin, ("ticker",), tickers)
    except DataError:
        if (matrix := open_matrix(origin, tickers)) is None:
            refuse_bare_changes(origin)
            raise
        return matrix_stays(*matrix)
    # A matrix may have a ticker such as SID, which is also a name for a column of tickers.
    if tickers.isin(table.header).sum() > 2 and (matrix := open_matrix(origin, tickers)):
        return matrix_stays(*matrix)
    if any(readings(name, False) for name in table.header):
        raise origin.error("its dates run across. Transpose it, so that they run down.")
    if not any(_LIST.search(text) for text in table.distinct(table.plan.columns["ticker"])[1]):
        table = only_stocks(table, set(tickers), others)
    rows = _listed_rows(table, tickers)
    table.plan.keep(("date", "ticker", "start", "end", "action", "member"))
    table.plan.tell(origin)
    return rows


def _listed_rows(table: Table, tickers: pd.Index) -> pd.DataFrame:
    plan = table.plan
    has_spans = bool(plan.columns.keys() & {"start", "end"}) and not plan.is_stated("date")
    if has_spans:
        plan.columns.pop("date", None)
    date = plan.columns.get("date")
    day = file_date(table) if date is None and not has_spans else None
    if date is None:
        # One list may mark its members too, and need not be asked about every other 1 or 0.
        table = table.rows(flagged_rows(table, ask=False))
    if date is None and day is None:
        return read_spans(table)
    written = table.tickers(plan.columns["ticker"])
    if date is None:
        return pd.DataFrame({"date": day, "ticker": written})
    report_other_dates(table, "date")
    rows = pd.DataFrame({"date": parse_dates(table, [date])[0], "ticker": written})
    if (action := action_column(table)) is not None:
        return replay_actions(table, action, rows)
    rows = rows[flagged_rows(table)]
    return rows.assign(ticker=_split(rows["ticker"], tickers)).explode("ticker").dropna()


def _split(cells: pd.Series, tickers: pd.Index) -> pd.Series:
    """The tickers in each cell, which may list many."""

    def split(cell: str) -> list[str]:
        parts = re.split("[,;|]", cell)
        # BRK B and AAPL US Equity are one ticker each.
        if len(parts) == 1 and " " in cell and tickers.isin(cell.split()).sum() > 1:
            parts = cell.split()
        return [name for part in parts if (name := part.strip("[]{}'\" "))]

    return cells.map({cell: split(cell) for cell in cells.unique()})
