"""The published lists of members and weights, and who was in the index when, by all of them."""

import csv
import io
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar
from urllib.parse import urlsplit

import lxml.etree
import pandas as pd

from zipline_ssd.data.calendars import DEFAULT_CALENDAR, sessions_between
from zipline_ssd.data.folder.constituents.index_weights import read_index_weights
from zipline_ssd.data.sector_names import gics_sector, plain
from zipline_ssd.data.sources.downloads import (
    LastingError,
    RequestError,
    UnreachableError,
    download,
    with_retries,
)
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.options import Options
from zipline_ssd.data.tickers import retired, symbol_in
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

# The history starts here, and gives this date to all who joined earlier.
FIRST_DAY = pd.Timestamp("1996-01-02")
# The sources date one event a few days apart, and now and then a month or two.
SAME_EVENT = pd.Timedelta(days=10)
_SAME_ENTRY = pd.Timedelta(days=100)
WIKIPEDIA = "https://en.wikipedia.org/wiki/List_of_S%26P_500_companies"
COPY = "https://raw.githubusercontent.com/datasets/s-and-p-500-companies/main/data/constituents.csv"
HISTORY = "https://raw.githubusercontent.com/fja05680/sp500/master/sp500_ticker_start_end.csv"
IVV = "https://www.ishares.com/us/products/239726/ishares-core-s-p-500-etf/latest-holdings.csv"
SPY = (
    "https://www.ssga.com/library-content/products/fund-data/etfs/us/holdings-daily-us-en-spy.xlsx"
)
# A fund and the list of members differ by a few stocks, for a few days.
_LEAST_IN_MEMBERS = 0.9
# The index has a few more than 500 stocks. A list of fewer than this has lost some.
FEWEST_MEMBERS = 450

Content = TypeVar("Content")
Tell: TypeAlias = Callable[[str], object]


@dataclass(frozen=True)
class Stay:
    """A company's time in the index.

    Attributes
    ----------
    ticker
        The company's name in the folder.
    start, end
        The first day in, and the first day out if it has left.
    symbols
        The symbols that it had during the stay, the last first.
    guessed
        It is known to have left, but no source has yet said when.
    """

    ticker: str
    start: pd.Timestamp
    end: pd.Timestamp | None
    symbols: tuple[str, ...]
    guessed: bool = False

    @property
    def is_current(self) -> bool:
        """Whether the company is still a member."""
        return self.end is None and not self.guessed

    def lasts_past(self, day: pd.Timestamp) -> bool:
        """Whether it covers ``day`` or any later day."""
        return self.end is None or self.end > day

    def coincides(self, other: "Stay") -> bool:
        """Whether the two share a symbol and some days."""
        shared = not set(self.symbols).isdisjoint(other.symbols)
        return shared and self.lasts_past(other.start) and other.lasts_past(self.start)


def published_stays(added: Mapping[str, pd.Timestamp | None], history: list[Stay]) -> list[Stay]:
    """The stays that the sources give, with a renamed member's joined into one.

    The history lags by months, and has a rename as an exit and an entry. Today's list is right
    about who is in, and its dates survive a rename.
    """
    still_open = {stay.ticker: stay for stay in history if stay.end is None}
    former = [
        replace(stay, guessed=stay.end is None)
        for stay in history
        if stay.end or stay.ticker not in added
    ]
    latest = max((stay.start for stay in history), default=FIRST_DAY)
    current = []
    for symbol, day in added.items():
        known = still_open.get(symbol)
        start = max(day or (known.start if known else latest), FIRST_DAY)
        chains = _chains(start, known.start if known else None, former)
        # Another company can leave on the day of a rename, and so fork the way back.
        chain = [stay for stay in next(iter(chains), []) if all(stay in each for each in chains)]
        symbols = tuple(dict.fromkeys([symbol, *(stay.ticker for stay in chain)]))
        former = [stay for stay in former if stay not in chain] if chain else former
        namesakes = [stay for stay in former if stay.ticker == symbol and stay.end]
        if chain:
            # It went by another symbol, so whoever had this one was another company.
            former = [set_apart(stay) if stay in namesakes else stay for stay in former]
        elif known and known.start < start - _SAME_ENTRY:
            former.append(replace(known, end=start))
        elif known and any(stay.lasts_past(start + _SAME_ENTRY) for stay in namesakes):
            start = known.start  # The list gives the first of several entries.
        current.append(Stay(symbol, start, None, symbols))
    return current + former


def _chains(
    joined: pd.Timestamp, renamed: pd.Timestamp | None, former: list[Stay]
) -> list[list[Stay]]:
    """Each run of stays, end to start, that leads back from ``renamed`` to ``joined``.

    ``renamed`` is None for a symbol that the history has yet to hear of.
    """
    if renamed and renamed <= joined + SAME_EVENT:
        return []
    chains = []
    for stay in former:
        if stay.end != renamed or (renamed and stay.start >= renamed):
            continue
        if abs(stay.start - joined) <= SAME_EVENT:
            chains.append([stay])
        elif stay.start > joined:
            chains += [[stay, *rest] for rest in _chains(joined, stay.start, former)]
    return chains


def set_apart(stay: Stay) -> Stay:
    """A finished stay under a ticker of its own, since its symbol means another company."""
    return replace(stay, ticker=retired(stay.symbols[0], stay.end))


def updated_stays(
    stored: list[Stay], published: list[Stay], before: pd.Timestamp | None, close: pd.Timestamp
) -> list[Stay]:
    """The ``stored`` stays, as of the close ``before``, brought up to ``close``.

    The record stands, since the sources forget and are edited. They add what it lacks. A member
    that has left on no known date is out from ``close``, so that it is never bought again.
    """
    members = {stay.ticker for stay in published if stay.is_current}
    stays = [_brought_up(stay, published, members, before, close) for stay in stored]
    continuing = {stay.ticker for stay in stays if stay.is_current}
    newest = max((stay.start for stay in stored if stay.is_current), default=None)
    added = []
    for stay in published:
        if not stay.is_current:
            if not any(stay.coincides(known) for known in stays):
                added.append(replace(stay, end=stay.end or close))
        elif stay.ticker not in continuing:
            # The last list would have shown a member of such long standing, so it was there under
            # a ticker that already covers those days.
            start = max(stay.start, before) if before and stay.start <= newest else stay.start
            exits = [known.end for known in stays if known.ticker == stay.ticker and known.end]
            added.append(replace(stay, start=max([start, *exits])))
    return [stay for stay in stays + added if stay.lasts_past(stay.start)]


def _brought_up(
    stay: Stay,
    published: list[Stay],
    members: set[str],
    before: pd.Timestamp | None,
    close: pd.Timestamp,
) -> Stay:
    if stay.end and not stay.guessed:
        return stay
    same = [other for other in published if other.symbols[0] == stay.symbols[0]]
    same = [other for other in same if other.coincides(stay)]
    exit_day = max((other.end for other in same if other.end), default=None)
    if stay.is_current and stay.ticker in members and not (exit_day and exit_day > before):
        symbols = [symbol for other in [stay, *same] for symbol in other.symbols]
        return replace(stay, symbols=tuple(dict.fromkeys(symbols)))
    if exit_day and not any(other.guessed for other in same):
        return replace(stay, end=exit_day, guessed=False)
    return replace(stay, end=stay.end or close, guessed=True)


def membership_table(stays: list[Stay], start: pd.Timestamp) -> pd.DataFrame:
    """``ticker, start, end`` for the stays that last past ``start``, joined where they touch."""
    joined: list[Stay] = []
    for stay in sorted(stays, key=lambda stay: (stay.ticker, stay.start)):
        last = joined[-1] if joined and joined[-1].ticker == stay.ticker else None
        if last and (last.end is None or last.end >= stay.start):
            joined[-1] = replace(last, end=last.end and stay.end and max(last.end, stay.end))
        else:
            joined.append(stay)
    rows = [(stay.ticker, stay.start, stay.end) for stay in joined if stay.lasts_past(start)]
    return pd.DataFrame(rows, columns=["ticker", "start", "end"]).astype({"end": "M8[ns]"})


@dataclass(frozen=True)
class MemberList:
    """Today's members. The date on which one was added is that of the company, not its symbol."""

    added: dict[str, pd.Timestamp | None]
    sectors: dict[str, str]
    unreadable: tuple[str, ...] = ()


def todays_members(
    stored: dict[str, pd.Timestamp], tell: Tell
) -> tuple[MemberList, list[Diagnostic]]:
    """Wikipedia's list, or else its copy unless ``stored`` is more recent; and warnings."""
    members, faults = _first_usable({WIKIPEDIA: read_wikipedia, COPY: read_copy}, tell)
    if members is None:
        raise DataError(
            f"Today's members could not be had, so nothing was changed. {'. '.join(faults)}. "
            "Check the connection, or try again later."
        )
    said = []
    # The last addition shows how recent a list is.
    newest = max(filter(None, members.added.values()))
    if faults and stored and newest < max(stored.values()):
        members = MemberList(stored, {})
        said.append(
            f"{faults[0]}. Its copy at {_host_of(COPY)} is older than this folder's list, so the "
            "members were not updated. Fetch again before you trade."
        )
    elif faults:
        said.append(
            f"{faults[0]}. Today's members are from its copy at {_host_of(COPY)}, which can lag by "
            f"months: its last addition was on {newest:%Y-%m-%d}."
        )
    if members.unreadable:
        cells = some_of(repr(cell[:30]) for cell in members.unreadable)
        said.append(f"Rows of the list of members have no symbol, and were left out: {cells}.")
    return members, [Diagnostic("source-failed", text) for text in said]


def earlier_members(tell: Tell) -> tuple[list[Stay], list[str]]:
    """Each symbol's stays in the index since 1996, or none and the fault."""
    stays, faults = _first_usable({HISTORY: read_history}, tell)
    return stays or [], faults


def read_wikipedia(body: bytes) -> MemberList:
    """The members in Wikipedia's page."""
    page = lxml.etree.fromstring(body, lxml.etree.HTMLParser(encoding="utf-8")) if body else None
    rows = [] if page is None else page.xpath("//table[@id='constituents']//tr")
    if not rows:
        raise _changed("the web page (HTML) that it sent has no table of constituents")
    lxml.etree.strip_elements(page, "style", "sup", with_tail=False)
    return _members([[cell.xpath("string()") for cell in row.xpath("th|td")] for row in rows])


def read_copy(body: bytes) -> MemberList:
    """The members in the same table as CSV."""
    return _members(_csv_rows(body))


def _members(rows: list[list[str]]) -> MemberList:
    added, sectors, unreadable = {}, {}, []
    for cell, sector, day in _named_columns(rows, ("Symbol", "GICS Sector", "Date added")):
        if not (symbol := symbol_in(cell)):
            unreadable.append(cell)
            continue
        added[symbol] = _iso_day(day)
        if known := gics_sector(sector):
            sectors[symbol] = known
    _require_whole_index(len(added))
    if len(sectors) < 0.9 * len(added):
        raise _changed("GICS Sector does not hold the sectors' names")
    if sum(map(bool, added.values())) < 0.5 * len(added):
        raise _changed("Date added does not hold dates such as 2024-01-31")
    return MemberList(added, sectors, tuple(unreadable))


def read_history(body: bytes) -> list[Stay]:
    """The stays in a table of ``ticker, start_date, end_date``."""
    stays = []
    for cell, first, out in _named_columns(_csv_rows(body), ("ticker", "start_date", "end_date")):
        symbol, start, end = symbol_in(cell), _iso_day(first), _iso_day(out)
        if not symbol or not start or (out and not end):
            raise _changed(
                f"the row {f'{cell},{first},{out}'[:60]!r} is not a symbol and its dates"
            )
        stays.append(Stay(symbol, start, end, (symbol,)))
    _require_whole_index(sum(stay.end is None for stay in stays))
    return stays


def latest_weights(members: MemberList, tell: Tell) -> tuple[pd.DataFrame | None, list[str]]:
    """``date, ticker, sector, weight`` from IVV or else SPY, and the faults met on the way."""
    read = partial(read_fund_weights, members=members)
    return _first_usable({IVV: read, SPY: read}, tell)


def read_fund_weights(body: bytes, members: MemberList) -> pd.DataFrame:
    """The weights in a fund's file, dated by the close at which the fund valued them."""
    refuse_html(body)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "holdings"
        path.write_bytes(body)
        try:
            origin = ReadContext("index_weights", path, Options(), [])
            stated = read_index_weights(origin, pd.Index(list(members.added)))
        except DataError as error:
            # The first sentence is the fault; the rest tells how to mend a file of one's own.
            fault = error.message.removeprefix(str(path)).lstrip(",: ").partition(". ")[0]
            raise _changed(fault) from error
    if stated.factors or stated.rows["date"].nunique() != 1:
        raise _changed("it does not give the weights of one date")
    rows = stated.rows[stated.rows["ticker"].map(symbol_in).notna()]
    _require_whole_index(len(rows))
    weights = rows["amount"] / rows["amount"].sum()
    if (share := weights[rows["ticker"].isin(members.added)].sum()) < _LEAST_IN_MEMBERS:
        raise _changed(f"only {share:.0%} of the fund is in today's members")
    named = zip(rows["ticker"], rows["sector"], strict=True)
    sectors = [members.sectors.get(ticker) or gics_sector(sector) for ticker, sector in named]
    day = session_by(stated.rows["date"].max())
    return pd.DataFrame(
        {"date": day, "ticker": rows["ticker"], "sector": sectors, "weight": weights}
    )


def session_by(day: pd.Timestamp) -> pd.Timestamp:
    """New York's last session up to ``day``."""
    return sessions_between(DEFAULT_CALENDAR, day - pd.Timedelta(days=14), day)[-1]


def _first_usable(
    readers: Mapping[str, Callable[[bytes], Content]], tell: Tell
) -> tuple[Content | None, list[str]]:
    """What the first sound address holds, and ``host: fault`` for each that was not sound."""
    faults: list[str] = []
    for url, read in readers.items():
        try:
            # Offline, the user should hear of it at once.
            hopeless = (LastingError, UnreachableError)
            return read(with_retries(partial(download, url), tell, hopeless, _host_of(url))), faults
        except RequestError as error:
            faults.append(f"{_host_of(url)}: {error}")
    return None, faults


def _host_of(url: str) -> str:
    return urlsplit(url).netloc


def refuse_html(body: bytes) -> None:
    """Servers send consent forms and error pages with status 200, and even label them as CSV."""
    if body.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"<"):
        raise LastingError("it sent a web page (HTML) in place of data")


def _csv_rows(body: bytes) -> list[list[str]]:
    refuse_html(body)
    try:
        return list(csv.reader(io.StringIO(body.decode("utf-8-sig", "replace"), newline="")))
    except csv.Error as error:
        raise _changed(f"it is not CSV ({error})") from error


def _named_columns(rows: list[list[str]], names: Iterable[str]) -> list[list[str]]:
    """The cells under ``names``, for each row below the header that is not empty."""
    header = [plain(cell.partition("[")[0]) for cell in rows[0]] if rows else []
    if lacking := [name for name in names if plain(name) not in header]:
        raise _changed(f"it has no column {some_of(lacking)}")
    positions = [header.index(plain(name)) for name in names]
    return [
        [row[k].strip() if k < len(row) else "" for k in positions] for row in rows[1:] if any(row)
    ]


def _iso_day(cell: str) -> pd.Timestamp | None:
    """The date with which a cell starts, if it starts with one."""
    day = pd.to_datetime(cell[:10], format="%Y-%m-%d", errors="coerce")
    return None if pd.isna(day) else day


def _changed(how: str) -> LastingError:
    """The error for a table that is not laid out as it was."""
    return LastingError(f"its table has changed: {how}")


def _require_whole_index(count: int) -> None:
    if count < FEWEST_MEMBERS:
        raise LastingError(f"its list is too short for the S&P 500, with {count} members")
