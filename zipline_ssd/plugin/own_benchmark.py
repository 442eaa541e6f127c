"""zipline's own benchmark: the one that the user chose, if any, and otherwise the market index."""

from collections.abc import Iterator

import click
import pandas as pd
from zipline import TradingAlgorithm

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.plugin.facts import log
from zipline_ssd.plugin.feeds.feed import Feed
from zipline_ssd.text import counted


def default_benchmark(context: TradingAlgorithm, feed: Feed) -> None:
    """Give zipline the market index, unless it has a benchmark. A later ``set_benchmark`` wins."""
    if context.benchmark_sid is not None:
        return
    returns = context.benchmark_returns
    # Zeros are what run_algorithm passes when it is given nothing, as does --no-benchmark.
    if returns is None or not returns.to_numpy().any():
        context.set_benchmark(feed.benchmark)
        command = click.get_current_context(silent=True)
        if command and command.params.get("no_benchmark"):
            log.warning(
                "--no-benchmark has no effect: the benchmark is the market index, %s. %s",
                feed.ticker(feed.benchmark),
                feed.to_change_index,
            )
    elif isinstance(returns.index, pd.DatetimeIndex):
        # zipline takes a return with a time zone, or a time of day, for a missing one.
        days = returns.index.tz_localize(None).normalize()
        if days.is_unique:
            context.benchmark_returns = returns.set_axis(days)


def another_benchmark(context: TradingAlgorithm, feed: Feed) -> Iterator[Diagnostic]:
    """Once ``initialize`` is over: what the user's own benchmark does and does not change."""
    if context.benchmark_sid is None:
        chosen = "your series of returns"
        given = context.benchmark_returns.reindex(context.sim_params.sessions)
        if missing := given.isna().sum():
            chosen += f", with 0 for the {counted(missing, 'session')} that it lacks"
    elif int(context.benchmark_sid) != feed.benchmark.sid:
        chosen = context.asset_finder.retrieve_asset(context.benchmark_sid).symbol
    else:
        return
    advice = (
        "Your benchmark sets zipline's own columns, such as alpha and beta. The decisions and the "
        f"report use the market index, {feed.ticker(feed.benchmark)}. {feed.to_change_index}"
    )
    yield Diagnostic("another-benchmark", f"zipline's benchmark is {chosen}", own_remedy=advice)
