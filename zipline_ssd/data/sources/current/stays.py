"""Who was in the index when: today's list, the history and the folder's record, made to agree."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from zipline_ssd.data.tickers import retired

# The history starts here, and gives this date to all who joined earlier.
FIRST_DAY = pd.Timestamp("1996-01-02")
# The sources date one event a few days apart, and now and then a month or two.
SAME_EVENT = pd.Timedelta(days=10)
_SAME_ENTRY = pd.Timedelta(days=100)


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
