"""A rebalance with a limited number of holdings, against the textbook loop without that limit."""

from collections.abc import Iterator

from benchmarks.optimiser import DATES, Rebalance, mean_seconds, rebalance
from benchmarks.textbook import textbook
from benchmarks.timing import Row
from zipline_ssd import Market, MaxHoldings, MinPosition, Settings, subset_ssd


def limited_holdings(market: Market, targets: str) -> Iterator[Row]:
    """Means over dates spread through the run. Each side gets its best of two calls."""
    settings = Settings(targets=targets)
    days = market.sessions[settings.lookback :]
    cases = [rebalance(market, day, settings) for day in days[:: -(-len(days) // DATES)]]

    def limited(case: Rebalance) -> None:
        limits = [MaxHoldings(30), MinPosition(0.015)]
        subset_ssd(case.returns, case.subsets, constraints=limits, solver="highs")

    ours = mean_seconds(limited, cases, repeats=2)
    plain = mean_seconds(lambda case: textbook(case.returns, case.subsets), cases, repeats=2)
    yield Row("subset SSD, 30 holdings of at least 1.5%, HiGHS", ours, plain, 5, False)
