"""A decision within a tracking budget, against the textbook loop without one."""

from collections.abc import Iterator

from benchmarks.optimiser import Rebalance, dated_cases, mean_seconds, textbook_seconds
from benchmarks.timing import Row
from zipline_ssd import Market, Settings
from zipline_ssd.strategy.decision import decide
from zipline_ssd.strategy.window import Window

SETTINGS = Settings(tracking_budget=0.03, solver="highs")


def budgeted_decision(market: Market, targets: str) -> Iterator[Row]:
    """Ours is the whole decision: the window, index weights, targets, forecast and search."""

    def budgeted(case: Rebalance) -> None:
        decision = decide(Window(market, case.day, SETTINGS.lookback), SETTINGS, case.holdings)
        if decision.status != "optimal":
            raise RuntimeError(f"The decision on {case.day.date()} was {decision.status}.")

    cases = dated_cases(market, targets)
    ours, plain = mean_seconds(budgeted, cases), textbook_seconds(cases)
    yield Row("a decision within a 3% tracking budget, HiGHS", ours, plain, 1, False)
