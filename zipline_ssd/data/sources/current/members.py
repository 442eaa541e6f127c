"""The published lists of the index's members: today's, and those of the past."""

from collections.abc import Callable
from dataclasses import dataclass

import lxml.etree
import pandas as pd

from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.data.sources.current.published import (
    changed,
    csv_rows,
    first_usable,
    host_of,
    iso_day,
    named_columns,
    require_whole_index,
)
from zipline_ssd.data.sources.current.stays import Stay
from zipline_ssd.data.tickers import symbol_in
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

WIKIPEDIA = "https://en.wikipedia.org/wiki/List_of_S%26P_500_companies"
COPY = "https://raw.githubusercontent.com/datasets/s-and-p-500-companies/main/data/constituents.csv"
HISTORY = "https://raw.githubusercontent.com/fja05680/sp500/master/sp500_ticker_start_end.csv"


@dataclass(frozen=True)
class MemberList:
    """Today's members. The date on which one was added is that of the company, not its symbol."""

    added: dict[str, pd.Timestamp | None]
    sectors: dict[str, str]
    unreadable: tuple[str, ...] = ()

    @property
    def newest(self) -> pd.Timestamp:
        """The last addition, which shows how recent the list is."""
        return max(filter(None, self.added.values()))


def todays_members(
    stored: MemberList | None, tell: Callable[[str], object]
) -> tuple[MemberList, list[str]]:
    """Wikipedia's list, or else its copy unless ``stored`` is more recent; and warnings."""
    members, faults = first_usable({WIKIPEDIA: read_wikipedia, COPY: read_copy}, tell)
    if members is None:
        raise DataError(
            f"Today's members could not be had, so nothing was changed. {'. '.join(faults)}. "
            "Check the connection, or try again later."
        )
    warnings = []
    if faults and stored and members.newest < stored.newest:
        return stored, [
            f"{faults[0]}. Its copy at {host_of(COPY)} is older than this folder's list, so the "
            "members were not updated. Fetch again before you trade."
        ]
    if faults:
        warnings.append(
            f"{faults[0]}. Today's members are from its copy at {host_of(COPY)}, which can lag by "
            f"months: its last addition was on {members.newest:%Y-%m-%d}."
        )
    if members.unreadable:
        cells = some_of(repr(cell[:30]) for cell in members.unreadable)
        warnings.append(f"Rows of the list of members have no symbol, and were left out: {cells}.")
    return members, warnings


def earlier_members(tell: Callable[[str], object]) -> tuple[list[Stay], list[str]]:
    """Each symbol's stays in the index since 1996, or none and the fault."""
    stays, faults = first_usable({HISTORY: read_history}, tell)
    return stays or [], faults


def read_wikipedia(body: bytes) -> MemberList:
    """The members in Wikipedia's page."""
    page = lxml.etree.fromstring(body, lxml.etree.HTMLParser(encoding="utf-8")) if body else None
    rows = [] if page is None else page.xpath("//table[@id='constituents']//tr")
    if not rows:
        raise changed("the web page (HTML) that it sent has no table of constituents")
    lxml.etree.strip_elements(page, "style", "sup", with_tail=False)
    return _members([[cell.xpath("string()") for cell in row.xpath("th|td")] for row in rows])


def read_copy(body: bytes) -> MemberList:
    """The members in the same table as CSV."""
    return _members(csv_rows(body))


def _members(rows: list[list[str]]) -> MemberList:
    added, sectors, unreadable = {}, {}, []
    for cell, sector, day in named_columns(rows, ("Symbol", "GICS Sector", "Date added")):
        if not (symbol := symbol_in(cell)):
            unreadable.append(cell)
            continue
        added[symbol] = iso_day(day)
        if known := gics_sector(sector):
            sectors[symbol] = known
    require_whole_index(len(added))
    if len(sectors) < 0.9 * len(added):
        raise changed("GICS Sector does not hold the sectors' names")
    if sum(map(bool, added.values())) < 0.5 * len(added):
        raise changed("Date added does not hold dates such as 2024-01-31")
    return MemberList(added, sectors, tuple(unreadable))


def read_history(body: bytes) -> list[Stay]:
    """The stays in a table of ``ticker, start_date, end_date``."""
    stays = []
    for cell, first, out in named_columns(csv_rows(body), ("ticker", "start_date", "end_date")):
        symbol, start, end = symbol_in(cell), iso_day(first), iso_day(out)
        if not symbol or not start or (out and not end):
            raise changed(f"the row {f'{cell},{first},{out}'[:60]!r} is not a symbol and its dates")
        stays.append(Stay(symbol, start, end, (symbol,)))
    require_whole_index(sum(stay.end is None for stay in stays))
    return stays
