"""The strategy inside a zipline algorithm, and what its run records about itself."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from typing import Any
from weakref import WeakSet

import click
import numpy as np
import pandas as pd
import zipline
from zipline import TradingAlgorithm
from zipline.pipeline import Factor
from zipline.utils.events import Always

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.plugin.account import UnpaidDividends, cash_delisted, read_account, stuck_money
from zipline_ssd.plugin.calendars import close_before_midnight, keep_calendar_starts
from zipline_ssd.plugin.feeds import Feed, choose_feed
from zipline_ssd.plugin.ingestions import (
    ingestion_in_use,
    older_ingestion,
    read_the_clock_at_each_run,
)
from zipline_ssd.plugin.orders import Trading
from zipline_ssd.plugin.scores import Scores
from zipline_ssd.plugin.seam import skip_empty_adjustments, speed_up_closes
from zipline_ssd.plugin.universe import Members, Sectors, Stock
from zipline_ssd.strategy import results
from zipline_ssd.strategy.decision import decide
from zipline_ssd.strategy.limits import OwnConstraints, as_constraints
from zipline_ssd.strategy.schedule import decision_days
from zipline_ssd.strategy.settings import Settings, as_settings
from zipline_ssd.strategy.shares import weights_of
from zipline_ssd.text import counted
from zipline_ssd.version import __version__

_managed: WeakSet[TradingAlgorithm] = WeakSet()

# A script makes the calendar for run_algorithm before that call registers extension.py's bundles.
keep_calendar_starts()
log = logging.getLogger("zipline_ssd")

_LIBRARIES = ("zipline-reloaded", "cvxpy", "clarabel", "highspy", "numpy", "pandas")
_version = cache(version)


class Rebalancer:
    """Makes a zipline algorithm follow an SSD strategy. Create it in ``initialize``.

    It schedules the decisions, sets the benchmark, fills and costs, places the orders, and records
    each decision in the results. The user's own ``set_slippage`` and ``set_commission`` win, as
    does their benchmark in zipline's own columns. It manages the whole portfolio: a decision counts
    the algorithm's open market orders as filled, and sells any stock that it did not choose.

    Parameters
    ----------
    context
        The argument of ``initialize``.
    settings
        ``-x ssd.NAME=VALUE`` on zipline's command line overrides these.
    constraints
        A function of the CVXPY weights and their tickers, returning convex constraints.
    universe
        The index's members: a Pipeline filter, a list of symbols, or a mapping from dates to the
        lists that hold from those dates. Given alone, it narrows one of our bundles' membership.
    sectors
        For another bundle: a Pipeline classifier, or a mapping or Series of sectors by symbol.
    benchmark
        For another bundle: the symbol of the market index, such as ``"SPY"``.
    sector_benchmarks
        For another bundle: the symbol of each sector's index, such as ``{"Energy": "XLE"}``.
    signal
        A Pipeline factor, higher for stocks that are expected to do better, on any bundle.
    """

    def __init__(
        self,
        context: TradingAlgorithm,
        settings: Settings | None = None,
        *,
        constraints: OwnConstraints | None = None,
        universe: Members | None = None,
        sectors: Sectors | None = None,
        benchmark: Stock | None = None,
        sector_benchmarks: Mapping[Any, Stock] | None = None,
        signal: Factor | None = None,
    ) -> None:
        if context.data_frequency != "daily":
            raise DataError("zipline-ssd decides on daily closes. Use --data-frequency daily.")
        self._settings = _with_command_line(as_settings(settings))
        if context in _managed:
            raise DataError(
                "The algorithm has two Rebalancers, and each would trade it all. Keep one."
            )
        _managed.add(context)
        self._constraints = as_constraints(constraints)
        close_before_midnight(context)
        model = self._settings.model
        self._feed = choose_feed(context, model, universe, sectors, benchmark, sector_benchmarks)
        self._scores = Scores(context, self._feed, signal, self._settings)

        run = context.sim_params
        sessions = self._feed.run_sessions(self._settings, run.start_session, run.end_session)
        self._decision_days = set(decision_days(sessions, self._settings.rebalance))
        self._sessions, self._log, self._due = sessions, _Log(), False
        versions = {"zipline-ssd": __version__} | {name: _version(name) for name in _LIBRARIES}
        # Every row of the results has this one dict. The last close completes it.
        self._facts: dict[str, Any] = {"format": results.FORMAT, "versions": versions}
        self._log.add(older_ingestion(ingestion_in_use(context)))
        read_the_clock_at_each_run()
        self._trading = Trading(context, self._settings, self._feed.ticker, self._log.add)
        self._dividends = UnpaidDividends(context, self._feed.ticker)
        speed_up_closes(context.data_portal)
        skip_empty_adjustments(context.data_portal)
        _default_benchmark(context, self._feed)
        # schedule_function waits 24 hours between calls, and so would skip most half days.
        context.add_event(Always(), self._at_close)

    def _at_close(self, context: TradingAlgorithm, data: Any) -> None:
        day = context.trading_calendar.minute_to_session(context.get_datetime())
        if day == self._sessions[0]:
            self._log.add(_another_benchmark(context, self._feed))
        self._trading.cancel_leftovers()
        cash_delisted(context, day)
        self._due |= day in self._decision_days
        decision = None
        # A day on which nothing has a price passes its decision to the next that has.
        if self._due and day < self._sessions[-1] and self._feed.has_prices(day, data):
            decision, self._due = self._rebalance(context, data, day), False
        self._log.add(self._dividends.after(day))
        if day == self._sessions[-1]:
            self._scores.judge(day, data)
            self._complete_facts(context, data)
        market_return, sector_returns = self._feed.index_returns(day, data)
        solved = decision if decision and decision["objective"] is not None else {}
        context.record(
            **{
                results.RUN: self._facts,
                results.DECISION: decision,
                results.MARGIN: solved.get("objective", np.nan),
                results.TURNOVER: solved.get("turnover", np.nan),
                results.BENCHMARK_RETURN: market_return,
                results.SECTOR_RETURNS: sector_returns,
                results.RISK_FREE: self._feed.risk_free(day),
            }
        )

    def _rebalance(self, context: TradingAlgorithm, data: Any, day: pd.Timestamp) -> dict[str, Any]:
        feed, settings = self._feed, self._settings
        self._scores.judge(day, data)
        self._trading.cancel_open_orders()
        account = read_account(context, day, self._trading.own.pending())
        tickers = [feed.ticker(asset) for asset in account.shares]
        holdings = pd.Series(weights_of(account.values, account.cash), tickers)
        window = feed.window_on(day, data, settings)
        own, factor = self._constraints, self._scores.of_factor(window)
        decision = decide(window, settings, holdings, own_constraints=own, factor=factor)
        wanted = dict(zip(feed.assets(decision.weights.index), decision.weights, strict=True))
        held = self._trading.place(wanted, account, day) if wanted else {}

        record = decision.to_record(pd.Series(list(held.values()), map(feed.ticker, held), float))
        self._scores.watch(decision, record)
        record["sids"] = {feed.ticker(asset): asset.sid for asset in wanted}
        for each in decision.diagnostics:
            self._log.tell(each, each.text if each.kind.lasting else f"{day.date()}: {each.text}")
        self._log.add(stuck_money(context, account.ended, feed.ticker))
        for assets, why in ((account.halted, "has no close"), (account.ended, "is delisted")):
            for asset in assets:
                ticker = feed.ticker(asset)
                kept = f"{ticker} {why}, so it was kept, outside the decision."
                record["diagnostics"].append(
                    Diagnostic("halted-holdings", kept, (ticker,)).to_record()
                )
                record["notes"].append(kept)
                log.info("%s: %s", record["date"], kept)
        return record

    def _complete_facts(self, context: TradingAlgorithm, data: Any) -> None:
        of_data = self._feed.findings(self._sessions, data, self._settings.lookback)
        self._facts |= {
            "findings": [each.to_record() for each in (*of_data, *self._log.findings.values())],
            "settings": asdict(self._settings),
            "source": self._feed.source.to_record(),
            "benchmark": self._feed.ticker(self._feed.benchmark),
            "sector_indices": self._feed.sector_symbols,
            "calendar": context.trading_calendar.name,
            **self._trading.own_models(),
            "unpaid_dividends": self._dividends.found,
        }


def _with_command_line(settings: Settings) -> Settings:
    for name in vars(zipline.extension_args):
        # These may be the algorithm's own arguments, so they are no error.
        if name in asdict(settings) or (name != "ssd" and name.lower() == "ssd"):
            log.warning("-x %s is not read by zipline-ssd. Write -x ssd.NAME=VALUE.", name)
    given = getattr(zipline.extension_args, "ssd", None)
    if isinstance(given, str):
        raise DataError("Give each setting as -x ssd.NAME=VALUE, such as -x ssd.band=0.1.")
    return Settings(**(asdict(settings) | vars(given))) if given else settings


def _default_benchmark(context: TradingAlgorithm, feed: Feed) -> None:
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


def _another_benchmark(context: TradingAlgorithm, feed: Feed) -> Iterator[Diagnostic]:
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


class _Log:
    """Tells the user what a run notices, and keeps its ``findings`` by their text."""

    def __init__(self) -> None:
        self.findings: dict[str, Diagnostic] = {}
        self._told: set[str] = set()

    def add(self, findings: Iterable[Diagnostic]) -> None:
        for finding in findings:
            self.findings.setdefault(finding.text, finding)
            self.tell(finding, finding.sentence)

    def tell(self, diagnostic: Diagnostic, sentence: str) -> None:
        """Only the first of a code is a warning here. The report weighs and counts them all."""
        if diagnostic.code not in self._told and diagnostic.level != "detail":
            self._told.add(diagnostic.code)
            log.warning("%s: %s", diagnostic.title, sentence)
        elif not diagnostic.kind.lasting:
            log.info("%s: %s", diagnostic.title, sentence)
