"""Whole decisions within a tracking budget: the window, index weights, forecast and searches."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import fmean

import pandas as pd

from benchmarks.optimiser import (
    Rebalance,
    dated_cases,
    drifted,
    generated_market,
    mean_seconds,
    textbook_seconds,
)
from benchmarks.timing import Row, seconds
from zipline_ssd import Market, Settings
from zipline_ssd.strategy.decision import decide
from zipline_ssd.strategy.signal import placebo
from zipline_ssd.strategy.window import Window

BUDGET = Settings(tracking_budget=0.03, solver="highs")
SIGNAL = replace(BUDGET, signal="data", max_active_beta=0.005, max_active_size=0.05)
SMALL_FUND = Settings(tracking_budget=0.04, max_holdings=40, max_turnover=0.15, solver="highs")
CASH = pd.Series(dtype=float)


def _weights(
    market: Market, settings: Settings, day: pd.Timestamp, held: pd.Series = CASH
) -> pd.Series:
    decision = decide(Window(market, day, settings.lookback), settings, held)
    if decision.status not in ("optimal", "feasible"):
        raise RuntimeError(f"The decision on {day.date()} was {decision.status}.")
    return decision.weights


def budgeted_decisions(market: Market, targets: str) -> Iterator[Row]:
    """Each against the textbook loop, which has no budget."""
    cases = dated_cases(market, targets)
    plain, scored = textbook_seconds(cases), replace(market, signal=placebo(market, 1))
    ours = mean_seconds(lambda case: _weights(market, BUDGET, case.day), cases)
    yield Row("a decision within a 3% tracking budget, HiGHS", ours, plain, 1, False)
    ours = mean_seconds(lambda case: _weights(scored, SIGNAL, case.day), cases)
    yield Row("the same, with a signal and limits on beta and size", ours, plain, 1, False)

    def month_old(case: Rebalance) -> Rebalance:
        before = market.sessions[market.sessions.get_loc(case.day) - 21]
        held = drifted(market, _weights(market, SMALL_FUND, before), before, case.day)
        return replace(case, holdings=held)

    funds = [month_old(case) for case in cases]
    ours = mean_seconds(
        lambda case: _weights(market, SMALL_FUND, case.day, case.holdings), funds, 2
    )
    yield Row(
        "a decision with 40 holdings, a 4% budget, 15% turnover, HiGHS", ours, plain, 3, False
    )


def scaling() -> Iterator[Row]:
    def seconds_at(stocks: int) -> float:
        markets = (generated_market(stocks, BUDGET.lookback, seed, 253) for seed in range(3))
        return fmean(seconds(partial(_weights, m, BUDGET, m.sessions[-1]), 2) for m in markets)

    work = "a budgeted decision at 5,000 stocks, against 500"
    yield Row(work, seconds_at(5000), seconds_at(500), 12, False)
