"""What was noticed in a reading: its short account, and what stays with the Market."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from zipline_ssd.data.checks import find_suspects, price_coverage
from zipline_ssd.data.market import Market
from zipline_ssd.data.tables.context import as_lines
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.text import counted, visible

_MOST_WARNINGS = 8
# These only say how a file was read, or are found again in the Market, for a run's own dates.
_NOT_KEPT = {
    *("read", "price-column", "no-membership-data", "built-indices", "prices-that-are-not-daily"),
    *("index-levels-carried-forward", "share-of-members-with-prices", "signal-with-hindsight"),
    "gaps-in-prices",
}


@dataclass(frozen=True)
class Reading:
    """A market, and all that was noticed while its folder was read."""

    market: Market
    notes: tuple[Diagnostic, ...]


def summary(market: Market) -> str:
    """One line on what ``market`` covers."""
    first, last = market.sessions[[0, -1]].date
    return visible(
        f"{market.source.name}: {counted(market.prices.shape[1], 'ticker')} in "
        f"{counted(len(market.subsets), 'sector')}, {len(market.sessions):,} {market.calendar} "
        f"sessions from {first} to {last}; market index {market.benchmark.name}."
    )


def short_report(reading: Reading, doubts: bool = True) -> list[str]:
    """What was read; and with ``doubts``, what was dropped or assumed, and what looks wrong."""
    chosen = [n for n in reading.notes if n.table == "prices" and n.code == "price-column"]
    warnings = as_lines(note for note in reading.notes if note.warning)
    lines = [summary(reading.market), *as_lines(chosen)]
    if not doubts:
        return lines
    lines += [f"Warning: {line}" for line in warnings[:_MOST_WARNINGS]]
    lines += [f"Warning: {c.title}: {c.text}. {c.remedy}" for c in price_coverage(reading.market)]
    suspects = find_suspects(reading.market).values()
    more = [f"{cases[0].title.lower()} ({len(cases):,})" for cases in suspects]
    if len(warnings) > _MOST_WARNINGS:
        more.insert(0, f"further warnings ({len(warnings) - _MOST_WARNINGS:,})")
    if more:
        lines.append(f"Worth a look with `zipline-ssd check`: {', '.join(more)}.")
    return lines


def findings_of(notes: Iterable[Diagnostic], caveat: str | None) -> tuple[Diagnostic, ...]:
    """The folder's own ``caveat``, and ``notes``: what is said of many files is said once."""
    alike: dict[Diagnostic, list[Diagnostic]] = {}
    for note in notes:
        if note.code not in _NOT_KEPT:
            alike.setdefault(replace(note, own_level=None, table="", file=""), []).append(note)
    found = [Diagnostic("about-this-data", visible(" ".join(caveat.split())))] if caveat else []
    return (*found, *(replace(each, text=as_lines(same)[0]) for each, same in alike.items()))
