"""What to tell the user about an update: what changed, and what is lacking."""

from collections.abc import Collection, Iterator, Mapping

import pandas as pd

from zipline_ssd.data.sources.current.members import MemberList
from zipline_ssd.data.sources.current.record import FUNDS, RATE, Record
from zipline_ssd.data.sources.current.yahoo import HOST
from zipline_ssd.data.tickers import is_retired
from zipline_ssd.text import counted, some_of

_MOST_NAMES = 10


def changes(old: Record, new: Record, tickers: Mapping[str, str]) -> Iterator[str]:
    """Lines on what ``new`` holds, and on how it differs from ``old`` and its ``tickers``."""
    members = _members(new)
    former = {stay.ticker for stay in new.stays if stay.lasts_past(new.start)} - members
    line = (
        f"Fetched to the close of {new.close:%Y-%m-%d}: {counted(len(members), 'member')}, and "
        f"prices for {len(former & new.prices.keys()):,} of {counted(len(former), 'former member')}"
    )
    weighed = new.weights["date"].max()
    yield line + ("." if pd.isna(weighed) else f"; index weights of {weighed:%Y-%m-%d}.")
    if old.close is None:
        return
    earlier = {tickers.get(ticker, ticker) for ticker in _members(old)}
    moved = new.sectors["ticker"].value_counts() - old.sectors["ticker"].value_counts()
    news = {
        "Joined": members - earlier,
        "Left": earlier - members,
        "Renamed": [f"{was} to {now}" for was, now in tickers.items() if not is_retired(now)],
        "Changed sector": moved.index[moved > 0],
    }
    for title, names in news.items():
        if len(names):
            yield f"{title}: {some_of(sorted(names), _MOST_NAMES)}."


def shortfalls(
    record: Record, members: MemberList, tickers: Mapping[str, str], sectorless: Collection[str]
) -> Iterator[str]:
    """Warnings of what ``record`` lacks at its last close."""

    def is_behind(bars: pd.DataFrame | None) -> bool:
        return bars is None or record.close not in bars.index

    day = f"{record.close:%Y-%m-%d}"
    unpriced = [t for t in sorted(members.added) if is_behind(record.prices.get(t))]
    if unpriced := [ticker for ticker in unpriced if ticker not in sectorless]:
        yield (
            f"These members got no price for {day}, so `trades` cannot buy them: "
            f"{', '.join(unpriced)}."
        )
    if sectorless:
        names = sorted(sectorless, key=lambda ticker: (ticker not in members.added, ticker))
        most = _MOST_NAMES + len(members.added.keys() & sectorless)
        yield (
            "These stocks got no sector, so they were left out, and count as members without "
            f"prices: {some_of(names, most)}."
        )
    if reused := [f"{was} as {now}" for was, now in tickers.items() if is_retired(now)]:
        yield (
            "Yahoo now gives another history under these symbols, so the stored one is kept under "
            f"a new name: {some_of(reused, _MOST_NAMES)}."
        )
    if absent := [fund for fund in FUNDS if fund not in record.funds]:
        yield f"{HOST} gave no prices for {', '.join(absent)}: indices are built in their place."
    if behind := [fund for fund, bars in record.funds.items() if is_behind(bars)]:
        yield f"{HOST} gave no level for {day} of {', '.join(behind)}. Fetch again later."
    if record.rates.empty:
        yield f"{HOST} gave no {RATE}, so the risk-free rate is 0."


def about_weights(record: Record, fetched: bool, faults: list[str]) -> Iterator[str]:
    """Warnings on where the index's weights are from, and whether `trades` can use them."""
    dates = record.weights["date"]
    usable = dates[dates <= record.close].max()
    instead = "they are estimated" if pd.isna(usable) else f"those of {usable:%Y-%m-%d} are used"
    if not fetched:
        yield f"Today's index weights could not be had, so {instead}. {'. '.join(faults)}."
    elif faults:
        yield f"{faults[0]}. The index weights are SPY's."
    if dates.max() > record.close:
        yield (
            f"The index weights of {dates.max():%Y-%m-%d} are later than the last close, and a "
            f"decision never uses what came after it, so {instead}. Fetch again once Yahoo has "
            "that day's closes."
        )


def about_history(record: Record, faults: list[str]) -> Iterator[str]:
    """Warnings on the list of earlier members."""
    if faults and record.has_history:
        yield f"The earlier members could not be had, so the folder's own stand. {faults[0]}."
    elif faults:
        yield (
            f"The earlier members could not be had. {faults[0]}. Without those that have left, a "
            "backtest has survivorship bias; `trades` is not affected."
        )
    undated = {stay.ticker for stay in record.stays if stay.guessed and stay.end == record.close}
    if undated:
        yield (
            f"No source yet says when {some_of(sorted(undated))} left the index, so they count as "
            f"members until {record.close:%Y-%m-%d}. A later fetch corrects this."
        )


def _members(record: Record) -> set[str]:
    return {stay.ticker for stay in record.stays if stay.is_current}
