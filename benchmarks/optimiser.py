"""One rebalance against the textbook loop and against skfolio, and how its time grows."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from statistics import fmean

import pandas as pd

from benchmarks.peer import check_mandate, highest_mean
from benchmarks.textbook import textbook
from benchmarks.timing import Row, run_python, seconds
from zipline_ssd import (
    Market,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    Settings,
    Subset,
    replay,
    sample_market,
    standard_ssd,
    subset_ssd,
)
from zipline_ssd.strategy.targets import choose_targets
from zipline_ssd.strategy.window import Window

DATES = 6
TRACKING_LIMIT = 0.03


@dataclass
class Rebalance:
    day: pd.Timestamp
    returns: pd.DataFrame
    subsets: list[Subset]
    market: pd.Series
    holdings: pd.Series


def rebalance(market: Market, day: pd.Timestamp, settings: Settings) -> Rebalance:
    window = Window(market, day, settings.lookback)
    bounds = zip(*choose_targets(window, settings.targets).bounds(settings.band), strict=True)
    indices = window.recent(market.sector_indices, settings.lookback).pct_change().iloc[1:]
    subsets = [
        Subset(name, window.members[name], indices[name], *ends)
        for name, ends in zip(window.sectors, bounds, strict=True)
    ]
    return Rebalance(day, window.returns, subsets, window.market_returns, pd.Series(dtype=float))


def dated_cases(market: Market, targets: str) -> list[Rebalance]:
    """Rebalances spread through the run, with the holdings that a capped strategy had then."""
    settings = Settings(targets=targets, rebalance=21, max_weight=0.05, solver="highs")
    chosen = replay(market, settings).weights
    cases = []
    for row in range(1, len(chosen), -(-len(chosen) // DATES)):
        before, day = chosen.index[row - 1 : row + 1]
        cases.append(rebalance(market, day, settings))
        cases[-1].holdings = drifted(market, chosen.loc[before], before, day)
    return cases


def drifted(
    market: Market, weights: pd.Series, before: pd.Timestamp, day: pd.Timestamp
) -> pd.Series:
    prices = market.prices.loc[before:day, weights.index].ffill()
    values = (weights * prices.iloc[-1] / prices.iloc[0]).dropna()
    return values / values.sum()


def mean_seconds(
    work: Callable[[Rebalance], object], cases: list[Rebalance], repeats: int = 3
) -> float:
    """The mean over the cases of the best of ``repeats`` calls."""
    return fmean(seconds(partial(work, case), repeats) for case in cases)


def textbook_seconds(cases: list[Rebalance], standard: bool = False) -> float:
    """The textbook loop's mean time for subset SSD, or standard SSD. It must find our optimum."""
    optima = {case.day: (_standard if standard else _subset)(case) for case in cases}

    def checked(case: Rebalance) -> None:
        theirs = textbook(case.returns, case.subsets, case.market if standard else None)
        if abs(theirs - optima[case.day]) > 1e-8:
            raise RuntimeError("The textbook loop and the product disagree on the optimum.")

    return mean_seconds(checked, cases, repeats=1 if standard else 3)


def _subset(case: Rebalance, solver: str = "clarabel", limited: bool = False) -> float:
    limits = [MaxWeight(0.05), MaxTurnover(0.3, case.holdings)] if limited else []
    return subset_ssd(case.returns, case.subsets, solver=solver, constraints=limits).objective


def _standard(case: Rebalance) -> float:
    return standard_ssd(case.returns, case.market, case.subsets).objective


def against_textbook(market: Market, targets: str) -> Iterator[Row]:
    """Each way to solve, against the textbook loop; then tracking error, against skfolio."""
    cases = dated_cases(market, targets)
    plain, highs = textbook_seconds(cases), partial(_subset, solver="highs")
    yield Row("subset SSD, Clarabel", mean_seconds(_subset, cases), plain, 11, True)
    yield Row("subset SSD, HiGHS", mean_seconds(highs, cases), plain, 21, True)
    limited = mean_seconds(partial(highs, limited=True), cases)
    yield Row("subset SSD, 5% cap, 30% turnover, HiGHS", limited, plain, 4, True)
    ours, own_loop = mean_seconds(_standard, cases), textbook_seconds(cases, standard=True)
    yield Row("standard SSD with sector bounds, Clarabel", ours, own_loop, 4, True)
    yield from against_skfolio(cases)


def against_skfolio(cases: list[Rebalance]) -> Iterator[Row]:
    """Both sides' weights are checked against the same limit and bounds, outside the timing."""
    if find_spec("skfolio") is None:
        advice = 'The comparison with skfolio is left out. Run: pip install "zipline-ssd[bench]"'
        print(advice, file=sys.stderr)
        return

    def ours(case: Rebalance) -> pd.Series:
        limit = MaxTrackingError(TRACKING_LIMIT, case.market)
        return subset_ssd(case.returns, case.subsets, constraints=[limit]).weights

    def theirs(case: Rebalance) -> pd.Series:
        return highest_mean(case.returns, case.subsets, case.market, TRACKING_LIMIT)

    for case in cases:
        for side in (ours, theirs):
            check_mandate(side(case), case.returns, case.subsets, case.market, TRACKING_LIMIT)
    times = (mean_seconds(side, cases, repeats=2) for side in (ours, theirs))
    yield Row("subset SSD, 3% tracking error, against skfolio's `MeanRisk`", *times, 2, True)


def generated_market(assets: int, scenarios: int, seed: int, sessions: int) -> Market:
    """A market with exactly that many eligible assets on its last day."""
    market = sample_market(stocks=2 * assets, sessions=sessions, seed=seed)
    day = market.sessions[-1]
    market.members.loc[:, Window(market, day, scenarios).returns.columns[assets:]] = False
    return market


def generated(assets: int, scenarios: int, seed: int = 0) -> Rebalance:
    market = generated_market(assets, scenarios, seed, scenarios + 1)
    return rebalance(market, market.sessions[-1], Settings(lookback=scenarios, targets="count"))


def solve_generated(assets: int, scenarios: int) -> None:
    case = generated(assets, scenarios)
    subset_ssd(case.returns, case.subsets)


def scaling() -> Iterator[Row]:
    def seconds_at(assets: int, scenarios: int) -> float:
        cases = [generated(assets, scenarios, seed) for seed in range(3)]
        if any(case.returns.shape != (scenarios, assets) for case in cases):
            raise RuntimeError("The generated market has too few eligible stocks.")
        return mean_seconds(_subset, cases)

    base = seconds_at(500, 84)
    for work, size in {"5,000 assets": (5000, 84), "840 scenarios": (500, 840)}.items():
        code = f"from benchmarks.optimiser import solve_generated; solve_generated{size}"
        memory = run_python("-c", code)[1]
        yield Row(f"{work} ({memory}), against 500 x 84", seconds_at(*size), base, 15, False)
