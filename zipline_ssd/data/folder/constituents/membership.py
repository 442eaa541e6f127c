"""The membership table, in any of its forms, to each ticker's stays in the index."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.checks import days_without
from zipline_ssd.data.folder.calendar_fit import listed_days
from zipline_ssd.data.folder.constituents.stock_lists import (
    Matrix,
    as_priced,
    dated_tickers,
    file_date,
    only_stocks,
    open_list,
    presence,
    read_each_file,
    read_spans,
    report_future,
    report_other_dates,
    span_mask,
    stays_of,
    told_apart,
)
from zipline_ssd.data.sector_names import plain
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.numerals import is_number
from zipline_ssd.data.tables.opening import open_grid
from zipline_ssd.data.tables.plan import Evidence
from zipline_ssd.data.tables.roles import key
from zipline_ssd.data.tables.table import Table
from zipline_ssd.errors import DataError
from zipline_ssd.text import counted, some_of

BIAS = "Results will have survivorship bias if the stocks were chosen with hindsight."
# A list that is renewed each quarter may keep a stock this long after its last close.
_QUARTER = 63
_LIST = re.compile(r"[,;|]|( \S+){3}")
_NOBODY_LEAVES = "No stock in it ever leaves, as in a list of today's members."
_FLAG = re.compile(
    r"(is|in)?(the)?(member(ship)?|constituent|index|sp\d+|included?|active|in)?(flag)?"
)
_FLAGS = {"true": True, "yes": True, "y": True, "x": True, "false": False, "no": False, "n": False}
_WORDS = {
    "added": "add added addition in join joined joins entry enter entered inclusion included",
    "removed": (
        "remove removed removal delete deleted deletion drop dropped out leave left leaves exit "
        "exited exclusion excluded"
    ),
    "listed": "current historical member constituent initial snapshot",
}
_ACTIONS = {word: action for action, words in _WORDS.items() for word in words.split()}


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

    origin: ReadContext
    stays: pd.DataFrame
    doubt: str = ""

    def members(self, prices: pd.DataFrame) -> pd.DataFrame:
        """Whether each priced ticker is a member on each session."""
        origin, stays, sessions = self.origin, self.stays, prices.index
        members = span_mask(stays, sessions, prices.columns)
        if not (members & prices.notna()).any(axis=None):
            first, last = sessions[[0, -1]].date
            raise origin.error(f"no member has a price from {first} to {last}. Check the dates.")
        if absent := some_of(prices.columns.difference(stays["ticker"])):
            origin.warn(f"Priced stocks that it does not list are never members: {absent}.")
        report_future(origin, stays["start"], sessions)
        if self.doubt:
            origin.warn(f"{self.doubt} {BIAS}", "no-membership-data")
        peopled = members.any(axis=1)
        if not peopled.iloc[0]:
            first = peopled.idxmax().date()
            origin.tell(f"Nobody is a member before {first}, so no run starts earlier.")
        if len(empty := sessions[peopled.cummax() & ~peopled]):
            remedy = "Leave a current member's end empty."
            origin.warn(f"Nobody is a member on {listed_days(empty)}. {remedy}")
        return members

    def priced_members(self, prices: pd.DataFrame) -> tuple[tuple[int, float], ...]:
        """``Source.priced_members``, after a warning that names the members without prices."""
        inside = span_mask(self.stays, prices.index, pd.Index(self.stays["ticker"].unique()))
        priced = inside & prices.reindex(columns=inside.columns).notna()
        days, with_price = inside.sum(), priced.sum()
        if len(dropped := inside.columns[(days > 0) & ~inside.columns.isin(prices.columns)]):
            self.origin.warn(
                "Members without prices were left out, which may flatter the results: "
                f"{some_of(dropped, 10)}.",
                "share-of-members-with-prices",
            )
            self.origin.notes.extend(days_without(inside[dropped], "members-left-out"))
        if not ((days > 0) & (with_price == 0) | (days - with_price > _QUARTER)).any():
            return ()
        years = prices.index.year
        shares = priced.sum(axis=1).groupby(years).sum() / inside.sum(axis=1).groupby(years).sum()
        return tuple((int(year), float(share)) for year, share in shares.dropna().items())


def read_membership(origin: ReadContext, tickers: pd.Index) -> Membership:
    """Read stays, dated lists, additions and removals, a matrix of flags, or a fund's files."""
    parts = read_each_file(origin, lambda file, others: _read_file(file, tickers, others))
    rows = pd.concat([part for _, part in parts], ignore_index=True)
    rows["ticker"] = as_priced(origin, rows["ticker"], tickers)
    return _from_lists(origin, rows) if "date" in rows else _from_stays(origin, rows)


def membership_of_holdings(origin: ReadContext, rows: pd.DataFrame) -> Membership:
    """The stays that the dated ``rows`` of the index_weights table show."""
    origin.tell("It gives the members: each date's stocks, until the next date.")
    return Membership(origin, stays_of(presence(rows, ["ticker"])))


def _from_stays(origin: ReadContext, stays: pd.DataFrame) -> Membership:
    if stays[["start", "end"]].isna().all(axis=None):
        return Membership(origin, stays, "It has no dates, so its stocks are members throughout.")
    # An end that every row shares is the day of the export.
    ends = stays["end"]
    is_suspect = ends.isna().all() or (len(ends) > 1 and ends.nunique(dropna=False) == 1)
    return Membership(origin, stays, _NOBODY_LEAVES if is_suspect else "")


def _from_lists(origin: ReadContext, rows: pd.DataFrame) -> Membership:
    if rows["date"].nunique() == 1:
        stays = pd.DataFrame({"ticker": rows["ticker"].unique(), "start": pd.NaT, "end": pd.NaT})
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
    is_suspect = (last - first).days > 365 and stays["end"].isna().all()
    return Membership(origin, stays, _NOBODY_LEAVES if is_suspect else "")


def _read_file(origin: ReadContext, tickers: pd.Index, others: list[str]) -> pd.DataFrame:
    """Rows of ``ticker, start, end``, or of ``date, ticker``."""
    try:
        table = open_list(origin, ("ticker",), tickers)
    except DataError:
        _refuse_bare_changes(origin)
        raise
    if isinstance(table, Matrix):
        return _matrix_stays(*table)
    if any(readings(name, False) for name in table.header):
        raise origin.error("its dates run across. Transpose it, so that they run down.")
    if not any(_LIST.search(text) for text in table.distinct(table.plan.columns["ticker"])[1]):
        table = told_apart(only_stocks(table, set(tickers), others), tickers)
    rows = _listed_rows(table, tickers)
    table.plan.keep(("date", "ticker", "start", "end", "action", "member"))
    table.plan.tell(origin)
    return rows


def _listed_rows(table: Table, tickers: pd.Index) -> pd.DataFrame:
    plan = table.plan
    has_spans = plan.having(["start", "end"]) and not plan.is_stated("date")
    if has_spans:
        plan.columns.pop("date", None)
    if "date" not in plan.columns:
        day = None if has_spans else file_date(table)
        # One list may mark its members too, and need not be asked about every other 1 or 0.
        table = table.rows(_flagged_rows(table, ask=False))
        return dated_tickers(table, day) if day else read_spans(table)
    report_other_dates(table, "date")
    rows = dated_tickers(table)
    if (action := _action_column(table)) is not None:
        return _replay_actions(table, action, rows)
    rows = rows[_flagged_rows(table)]
    _refuse_unknown_actions(table, rows)
    listed = {cell: _split(cell, tickers) for cell in rows["ticker"].unique()}
    return rows.assign(ticker=rows["ticker"].map(listed)).explode("ticker").dropna()


def _split(cell: str, tickers: pd.Index) -> list[str]:
    """The tickers in a cell, which may list many."""
    parts = re.split("[,;|]", cell)
    # BRK B and AAPL US Equity are one ticker each.
    if len(parts) == 1 and " " in cell and tickers.isin(cell.split()).sum() > 1:
        parts = cell.split()
    return [name for part in parts if (name := part.strip("[]{}'\" "))]


def _flagged_rows(table: Table, ask: bool = True) -> np.ndarray:
    """Which rows are members, by a column of flags if there is one."""
    plan = table.plan
    for column in plan.spare:
        name, meanings = table.header[column], _meanings(table, column)
        if not (plan.is_open("member") and name and meanings) or None in meanings:
            continue
        # Beside a stay's dates, a flag says who is a member today.
        if _FLAG.fullmatch(key(name)) and not plan.having(["start", "end"]):
            plan.give("member", column, Evidence.NAMED)
        elif len(meanings) > 1 and ask:
            raise table.origin.error(
                f"it is not clear what {name} marks. Say whether it marks the members.",
                lines={"membership.columns": {"member": [plan.reference(column), False]}},
            )
    marks = plan.columns.get("member")
    return np.ones(len(table.body), dtype=bool) if marks is None else _flags(table, marks)


def _matrix_stays(table: Table, days: np.ndarray, named: list[int]) -> pd.DataFrame:
    """``ticker, start, end`` from a column of flags for each ticker."""
    flags = []
    for column in named:
        texts = table.distinct(column)[1]
        if _meanings(table, column) == {None} and not any(map(is_number, texts)):
            table.origin.warn(f"The column {table.header[column]} has no 1 or 0, and was left out.")
        else:
            flags.append(pd.Series(_flags(table, column), days, name=table.header[column]))
    if not flags:
        raise table.origin.error("it marks no members. Put 1 under each ticker on its days in.")
    held = pd.concat(flags, axis=1).groupby(level=0).any().rename_axis(columns="ticker")
    table.origin.tell("Each row holds until the next.")
    # A row without any member is padding for a holiday.
    return stays_of(held[held.any(axis=1)])


def _flag(text: str) -> bool | None:
    try:
        return {0.0: False, 1.0: True}.get(float(text.replace(",", ".")))
    except ValueError:
        return _FLAGS.get(text.lower())


def _meanings(table: Table, column: int) -> set[bool | None]:
    return {_flag(text) for text in table.distinct(column)[1] if not is_missing(text)}


def _flags(table: Table, column: int) -> np.ndarray:
    codes, texts = table.distinct(column)
    for code, text in enumerate(texts):
        if _flag(text) is None and not is_missing(text):
            problem = "should be 1 for a member, or 0. Weights go in the index_weights table."
            raise table.error(int((codes == code).argmax()), column, problem)
    return np.array([bool(_flag(text)) for text in texts], dtype=bool)[codes]


def _action_column(table: Table) -> int | None:
    """The column that says what happened in each row, by its words or else by its name."""
    plan = table.plan
    others = set(plan.header) - {plan.columns["date"], plan.columns["ticker"]}
    for column in () if plan.evidence.get("action") is Evidence.STATED else sorted(others):
        actions = [_ACTIONS.get(plain(text)) for text in table.distinct(column)[1]]
        # A column of tickers or countries has an ADD or an IN among many other words.
        if {"added", "removed"} & set(actions) and actions.count(None) < len(actions) / 2:
            plan.give("action", column)
            break
    return plan.columns.get("action")


def _refuse_unknown_actions(table: Table, rows: pd.DataFrame) -> None:
    """Refuse as lists what are changes in any language: two words that alternate for each stock."""
    plan = table.plan
    for column in plan.spare if plan.is_open("action") else ():
        words = table.distinct(column)[1]
        if len(words) != 2 or any(map(is_number, words)):
            continue
        log = rows.assign(word=table.texts(column)).sort_values("date")
        before = log.groupby("ticker")["word"].shift().dropna()
        # The name of a list's month or year alternates too, but not within one date.
        is_mixed = log.groupby("date")["word"].nunique().max() > 1
        if is_mixed and (before != log["word"][before.index]).mean() > 0.8:
            raise table.origin.error(
                f"{' and '.join(words)} under {table.header[column]} seem to be changes to the "
                "index. Replace them by added and removed. Or, if each date lists all the members: "
                + table.origin.how_to_set("columns.action", False)
            )


def _refuse_bare_changes(origin: ReadContext) -> None:
    """Refuse a table with a column of additions and one of removals, which lacks the members."""
    grid = open_grid(origin)
    for row in range(len(grid.head)):
        if {"added", "removed"} <= {_ACTIONS.get(plain(text)) for text in grid.texts(row)}:
            raise origin.error(
                "it lists changes to the index, but not its members. Give rows of date, action and "
                "ticker, in which the action is added, removed or, for each member today, current."
            )


def _replay_actions(table: Table, column: int, rows: pd.DataFrame) -> pd.DataFrame:
    """``ticker, start, end`` from ``rows`` of date and ticker, and the actions in ``column``.

    A stock that is removed or listed without having been added was a member from the start.
    """
    actions = table.texts(column).map(lambda text: _ACTIONS.get(plain(text)))
    if actions.isna().any():
        problem = "should be added, removed or current. Correct it, or remove the row."
        raise table.error(int(actions.isna().argmax()), column, problem)
    rows = rows.assign(action=actions).sort_values("date", kind="stable")
    lists = rows[rows["action"] == "listed"]
    firsts = rows.sort_values(["date", "action"]).drop_duplicates("ticker")
    # One that the first full list lacks joined later, even if its addition is not logged.
    sizes = lists.groupby("date").size()
    full = sizes.index[sizes > sizes.max() / 2] if sizes.max() > 1 else sizes.index[:0]
    later = (firsts["action"] == "listed") & (firsts["date"] > full.min())
    members = set(firsts["ticker"][(firsts["action"] != "added") & ~later])
    everyone = pd.Index(rows["ticker"].unique(), name="ticker")
    held = {pd.NaT: everyone.isin(members)}
    for day, today in rows.groupby("date"):
        added, removed, listed = (set(today["ticker"][today["action"] == each]) for each in _WORDS)
        # Removed and added at once is a change of company, or of class, under one ticker.
        members = ((listed if day in full else members | listed) - removed) | added
        held[day] = everyone.isin(members)
    table.origin.tell(f"Stays are from the additions and removals under {table.header[column]}.")
    return stays_of(pd.DataFrame(list(held.values()), pd.DatetimeIndex(list(held)), everyone))
