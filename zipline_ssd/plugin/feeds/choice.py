"""Which feed serves the arguments that a Rebalancer was given."""

from collections.abc import Mapping
from typing import Any

from zipline import TradingAlgorithm

from zipline_ssd.errors import DataError
from zipline_ssd.plugin.feeds.feed import Feed, ingestion_in_use
from zipline_ssd.plugin.feeds.history import HistoryFeed
from zipline_ssd.plugin.feeds.stored import StoredFeed
from zipline_ssd.plugin.feeds.universe import Members, Sectors, Stock, Universe
from zipline_ssd.plugin.ingestions import is_ours


def choose_feed(
    context: TradingAlgorithm,
    model: str,
    universe: Members | None,
    sectors: Sectors | None,
    benchmark: Stock | None,
    sector_benchmarks: Mapping[Any, Stock] | None,
) -> Feed:
    """zipline's history if the user describes a whole market, and otherwise our stored one."""
    described = sectors is not None or (universe is not None and model == "standard")
    if benchmark is not None and (described or not is_ours(ingestion_in_use(context))):
        indices = {} if sector_benchmarks is None else sector_benchmarks
        stocks = Universe(context, universe, sectors)
        return HistoryFeed(context, stocks, benchmark, indices, model == "subset")
    if benchmark is None and (sectors is not None or sector_benchmarks is not None):
        raise DataError("With sectors of your own, also give Rebalancer a benchmark, like 'SPY'.")

    feed = StoredFeed(context, None if universe is None else Universe(context, universe, None))
    if benchmark is not None:
        own, given = feed.benchmark, getattr(benchmark, "symbol", benchmark)
        if str(given).upper() != own.symbol or sector_benchmarks is not None:
            raise DataError(
                f"This bundle has its own indices, and its market index is {feed.ticker(own)}. "
                f"{feed.to_change_index} Rebalancer's benchmark and sector_benchmarks are for "
                "a run that is also given its sectors."
            )
    return feed
