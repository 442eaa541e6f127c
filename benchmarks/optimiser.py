"""One rebalance against the textbook loop, and how its time grows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from statistics import fmean

import pandas as pd

from benchmarks.textbook import textbook
from benchmarks.timing import Row, run_python, seconds
from zipline_ssd import (
    Market,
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


@dataclass
class Rebalance:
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
    return Rebalance(window.returns, subsets, window.market_returns, pd.Series(dtype=float))


def against_textbook(market: Market, targets: str) -> Iterator[Row]:
    """Means over dates spread through the run. Each side gets its best of three calls."""
    settings = Settings(targets=targets, rebalance=21, max_weight=0.05, solver="highs")
    chosen = replay(market, settings).weights
    cases = []
    for row in range(1, len(chosen), -(-len(chosen) // DATES)):
        before, day = chosen.index[row - 1 : row + 1]
        prices = market.prices.loc[before:day, chosen.columns].ffill()
        drifted = (chosen.loc[before] * prices.iloc[-1] / prices.iloc[0]).dropna()
        cases.append(rebalance(market, day, settings))
        cases[-1].holdings = drifted / drifted.sum()

    def mean_seconds(work: Callable[[Rebalance], object], repeats: int = 3) -> float:
        return fmean(seconds(partial(work, case), repeats) for case in cases)

    def subset(case: Rebalance, solver: str = "clarabel", limited: bool = False) -> float:
        limits = [MaxWeight(0.05), MaxTurnover(0.3, case.holdings)] if limited else []
        return subset_ssd(case.returns, case.subsets, solver=solver, constraints=limits).objective

    def standard(case: Rebalance) -> float:
        return standard_ssd(case.returns, case.market, case.subsets).objective

    def checked_textbook(case: Rebalance, ours: float, index: pd.Series | None = None) -> None:
        if abs(textbook(case.returns, case.subsets, index) - ours) > 1e-8:
            raise RuntimeError("The textbook loop and the product disagree on the optimum.")

    def textbook_seconds(ours: Callable[[Rebalance], float], whole_market: bool) -> float:
        runs = [
            partial(checked_textbook, c, ours(c), c.market if whole_market else None) for c in cases
        ]
        return fmean(seconds(run, repeats=1 if whole_market else 3) for run in runs)

    plain = textbook_seconds(subset, whole_market=False)
    yield Row("subset SSD, Clarabel", mean_seconds(subset), plain, 5, True)
    yield Row("subset SSD, HiGHS", mean_seconds(partial(subset, solver="highs")), plain, 10, True)
    limited = mean_seconds(partial(subset, solver="highs", limited=True))
    yield Row("subset SSD, 5% cap, 30% turnover, HiGHS", limited, plain, 4, True)
    own_loop = textbook_seconds(standard, whole_market=True)
    yield Row(
        "standard SSD with sector bounds, Clarabel", mean_seconds(standard), own_loop, 4, True
    )


def generated(assets: int, scenarios: int, seed: int = 0) -> Rebalance:
    """A rebalance with exactly that many eligible assets."""
    market = sample_market(stocks=2 * assets, sessions=scenarios + 1, seed=seed)
    day = market.sessions[-1]
    market.members.loc[:, Window(market, day, scenarios).returns.columns[assets:]] = False
    return rebalance(market, day, Settings(lookback=scenarios, targets="count"))


def solve_generated(assets: int, scenarios: int) -> None:
    case = generated(assets, scenarios)
    subset_ssd(case.returns, case.subsets)


def scaling() -> Iterator[Row]:
    def mean_seconds(assets: int, scenarios: int) -> float:
        cases = [generated(assets, scenarios, seed) for seed in range(3)]
        if any(case.returns.shape != (scenarios, assets) for case in cases):
            raise RuntimeError("The generated market has too few eligible stocks.")
        return fmean(seconds(partial(subset_ssd, case.returns, case.subsets), 3) for case in cases)

    base = mean_seconds(500, 84)
    for work, size in {"5,000 assets": (5000, 84), "840 scenarios": (500, 840)}.items():
        code = f"from benchmarks.optimiser import solve_generated; solve_generated{size}"
        memory = run_python("-c", code)[1]
        yield Row(f"{work} ({memory}), against 500 x 84", mean_seconds(*size), base, 15, False)
