"""What looks wrong in a market."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.market import MAX_GAP, Finding, Market
from zipline_ssd.data.sector_names import is_index_symbol
from zipline_ssd.text import counted

STALE_SESSIONS = 5
# zipline's daily bars hold thousandths of a price, and volumes, as unsigned 32-bit integers.
BAR_PRICES = (0.0005, 4_294_967)
BAR_VOLUME = 2**32 - 1

_SPLIT_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])
_SPLIT_TOLERANCE = 0.05
_JUMP = 1.8


@dataclass(frozen=True)
class Suspect:
    """One kind of doubt about the data: its name, what follows from it, and each case."""

    kind: str
    advice: str
    cases: tuple[str, ...]


def find_suspects(market: Market) -> list[Suspect]:
    """Look for likely unadjusted splits, stale prices, members without prices and the like.

    Nothing is changed: some of what is found will be real market events.
    """
    splits, jumps = _jumps(market.prices)
    indices = pd.concat([market.benchmark, market.sector_indices], axis=1)
    doubts = {
        "likely unadjusted splits": ("Use adjusted closes, unless the move was real.", splits),
        "other large jumps": ("Check them against another source.", jumps),
        "jumps in an index": ("Check its levels.", _index_jumps(indices)),
        "stale prices": ("A price that never moves looks riskless.", _stale(market.prices)),
        "members without prices": ("They cannot be bought on those days.", _unpriced(market)),
        "gaps in prices": (
            f"Up to {MAX_GAP} sessions are carried forward; a longer gap in the lookback window "
            "makes a stock ineligible.",
            _gaps(market.prices),
        ),
        "a thin last day": (
            "Stocks without a close that day count as delisted. Complete the row, or remove it.",
            _thin_last_day(market.prices),
        ),
        "targets that miss 100%": (
            "A run needs bounds that can sum to 100%.",
            _odd_targets(market),
        ),
        "tickers without any price": ("They are never bought.", _never_priced(market.prices)),
        "funds among the stocks": (
            "They can be bought, because a table lists them as stocks.",
            filter(is_index_symbol, market.prices.columns),
        ),
        "outside zipline's range": (
            "Rescaled or capped in zipline's bars, exact for the optimiser.",
            _out_of_range(market),
        ),
    }
    found = [Suspect(kind, advice, tuple(cases)) for kind, (advice, cases) in doubts.items()]
    return [suspect for suspect in found if suspect.cases]


def findings_between(market: Market, first: pd.Timestamp, last: pd.Timestamp) -> list[Finding]:
    """What is doubtful in ``market`` from ``first`` to ``last``."""
    closes = market.prices.loc[first:last]
    growth = (closes / closes.ffill().shift()).stack()
    advice = "Check them against another source."
    return [*market.source.findings] + [
        Finding(
            "Large jumps",
            advice,
            f"{ticker} {move - 1:+.0%} on {day}",
            (ticker,),
            day,
            day,
            max(move, 1 / move),
        )
        for (stamp, ticker), move in growth[(growth > _JUMP) | (growth < 1 / _JUMP)].items()
        if (day := f"{stamp:%Y-%m-%d}")
    ]


def _jumps(prices: pd.DataFrame) -> tuple[list[str], list[str]]:
    growth = (prices / prices.ffill().shift()).to_numpy()
    splits, others = [], []
    for column, row in np.argwhere(((growth > _JUMP) | (growth < 1 / _JUMP)).T):
        move = growth[row, column]
        case = f"{prices.columns[column]} {move - 1:+.0%} on {prices.index[row].date()}"
        errors = np.abs(max(move, 1 / move) / _SPLIT_RATIOS - 1)
        if errors.min() < _SPLIT_TOLERANCE:
            ratio = _SPLIT_RATIOS[errors.argmin()]
            splits.append(f"{case} ({f'{ratio} for 1' if move < 1 else f'1 for {ratio}'})")
        else:
            others.append(case)
    return splits, others


def _index_jumps(levels: pd.DataFrame) -> list[str]:
    splits, others = _jumps(levels)
    return splits + others


def _stale(prices: pd.DataFrame) -> Iterator[str]:
    values = prices.to_numpy()
    runs = longest_run(values[1:] == values[:-1])
    for column in _worst_first(runs, STALE_SESSIONS):
        yield f"{prices.columns[column]} unchanged for {runs[column]:,} sessions in a row"


def _unpriced(market: Market) -> Iterator[str]:
    lacking = (market.members & market.prices.isna()).to_numpy()
    yield from _counted(market.prices, lacking)


def _gaps(prices: pd.DataFrame) -> Iterator[str]:
    priced = prices.notna().to_numpy()
    begun = np.logical_or.accumulate(priced)
    unfinished = np.logical_or.accumulate(priced[::-1])[::-1]
    yield from _counted(prices, begun & unfinished & ~priced)


def _counted(prices: pd.DataFrame, flags: np.ndarray) -> Iterator[str]:
    counts = flags.sum(axis=0)
    for column in _worst_first(counts, 1):
        first = prices.index[flags[:, column].argmax()].date()
        when = (
            f"on {first}" if counts[column] == 1 else f"on {counts[column]:,} sessions from {first}"
        )
        yield f"{prices.columns[column]} {when}"


def _thin_last_day(prices: pd.DataFrame) -> Iterator[str]:
    before, last = prices.iloc[-2:].count(axis=1).iloc[[0, -1]]
    if last < 0.8 * before:
        day = prices.index[-1].date()
        yield f"{counted(last, 'close')} on {day}, after {before:,} the day before"


def _odd_targets(market: Market) -> Iterator[str]:
    total = market.subsets["target"].sum(skipna=False)
    disjoint = market.sectors_on(market.sessions[-1])["ticker"].is_unique
    if len(market.subsets) and disjoint and abs(total - 1) > 0.01:
        yield f"they sum to {total:.1%}"


def _never_priced(prices: pd.DataFrame) -> Iterator[str]:
    yield from prices.columns[prices.isna().all()]


def _out_of_range(market: Market) -> Iterator[str]:
    lowest, highest = market.prices.min(), market.prices.max()
    for ticker in lowest.index[(lowest < BAR_PRICES[0]) | (highest > BAR_PRICES[1])]:
        yield f"{ticker} prices from {lowest[ticker]:g} to {highest[ticker]:g}"
    if market.volumes is not None:
        most = market.volumes.max()
        for ticker in most.index[most > BAR_VOLUME]:
            yield f"{ticker} volumes up to {most[ticker]:,.0f}"


def _worst_first(counts: np.ndarray, least: int) -> np.ndarray:
    order = np.argsort(-counts, kind="stable")
    return order[counts[order] >= least]


def longest_run(flags: np.ndarray) -> np.ndarray:
    """The length of the longest run of True down each column."""
    run, longest = np.zeros((2, flags.shape[1]), dtype=int)
    for row in np.ascontiguousarray(flags, dtype=bool):
        run = (run + 1) * row
        np.maximum(longest, run, out=longest)
    return longest
