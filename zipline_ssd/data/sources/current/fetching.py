"""One round of the sources: from the record as it was to the record as of the last close."""

from dataclasses import dataclass, replace

import pandas as pd
from rich.console import Console

from zipline_ssd.data.sources.current import account, yahoo
from zipline_ssd.data.sources.current.bars import Listing
from zipline_ssd.data.sources.current.dates import last_full_day
from zipline_ssd.data.sources.current.gathering import Gatherer
from zipline_ssd.data.sources.current.journal import Journal
from zipline_ssd.data.sources.current.members import MemberList, earlier_members, todays_members
from zipline_ssd.data.sources.current.merging import with_prices, with_sectors, with_weights
from zipline_ssd.data.sources.current.record import FUNDS, RATE, Record
from zipline_ssd.data.sources.current.stays import Stay, published_stays
from zipline_ssd.data.sources.current.weights import latest_weights
from zipline_ssd.data.tickers import is_retired
from zipline_ssd.errors import DataError


@dataclass(frozen=True)
class Outcome:
    """The new record and lines to print. ``unanswered`` if Yahoo failed on some symbols."""

    record: Record
    lines: list[str]
    unanswered: bool


def fetch_record(old: Record, close: pd.Timestamp, journal: Journal, console: Console) -> Outcome:
    """Ask every source, and add the answers to ``old``. ``close`` is the last by the clock."""
    console.out("Fetching the members and the index weights")
    members, warnings = todays_members(_stored_members(old), console.out)
    history, history_faults = earlier_members(console.out)
    weights, weight_faults = latest_weights(members.added, members.sectors, console.out)
    published = published_stays(members.added, history)

    with yahoo.connected() as source:
        gatherer = Gatherer(source, journal, console)
        listings = gatherer.listings(_symbols(old, members, published), old.start)
        last = _last_day(old, members, listings, close, journal)
        record, tickers = with_prices(old, members, published, listings, last)
        sectorless = record.prices.keys() - members.sectors.keys() - set(record.sectors["ticker"])
        sectors = gatherer.sectors(sorted(sectorless))

    record = with_weights(with_sectors(record, sectors | members.sectors), weights)
    record = replace(record, has_history=old.has_history or bool(history))
    if last < close:
        warnings.append(
            f"{yahoo.HOST} does not yet have the closes of {close:%Y-%m-%d} for all members, so "
            f"the data ends on {last:%Y-%m-%d}. Fetch again later."
        )
    warnings += gatherer.warnings
    warnings += account.shortfalls(record, members, tickers, sectorless - sectors.keys())
    warnings += account.about_history(record, history_faults)
    warnings += account.about_weights(record, weights is not None, weight_faults)
    lines = [*account.changes(old, record, tickers), *(f"Warning: {line}" for line in warnings)]
    return Outcome(record, lines, bool(gatherer.warnings))


def _stored_members(record: Record) -> MemberList | None:
    added = {stay.ticker: stay.start for stay in record.stays if stay.is_current}
    return MemberList(added, {}) if added else None


def _symbols(record: Record, members: MemberList, published: list[Stay]) -> list[str]:
    """The indices, the rate, today's members, and all others since the record's start."""
    stays = [stay for stay in record.stays + published if stay.lasts_past(record.start)]
    former = sorted(stay.ticker for stay in stays if not is_retired(stay.ticker))
    return list(dict.fromkeys([*FUNDS, RATE, *members.added, *former]))


def _last_day(
    record: Record,
    members: MemberList,
    listings: dict[str, Listing],
    close: pd.Timestamp,
    journal: Journal,
) -> pd.Timestamp:
    """The day on which the record will end, if there are prices enough to go on."""
    priced = [listings[symbol].bars[:close] for symbol in members.added if symbol in listings]
    priced = [bars for bars in priced if len(bars)]
    if len(priced) < len(members.added) / 2:
        journal.discard()
        raise DataError(
            f"{yahoo.HOST} gave prices for only {len(priced)} of the {len(members.added)} members, "
            "so it is not to be believed now. The folder's tables are unchanged. Try again later."
        )
    return max(filter(None, [last_full_day(priced, close), record.close]))
