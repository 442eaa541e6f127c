"""A signal inside a run: a Pipeline factor's scores, and how well any signal foretold returns."""

from typing import Any

import pandas as pd
from zipline import TradingAlgorithm
from zipline.data.bar_reader import NoDataOnDate
from zipline.errors import NoFurtherDataError
from zipline.pipeline import Factor, Pipeline

from zipline_ssd.errors import DataError
from zipline_ssd.plugin.feeds import Feed
from zipline_ssd.plugin.universe import pipeline_domain
from zipline_ssd.strategy.decision import Decision
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.signal import Signal
from zipline_ssd.strategy.window import Window

_PIPELINE = "zipline_ssd_signal"


class Scores:
    def __init__(
        self, context: TradingAlgorithm, feed: Feed, factor: Factor | None, settings: Settings
    ) -> None:
        self._context, self._feed, self._has_factor = context, feed, factor is not None
        self._last: tuple[pd.Timestamp, Signal, dict[str, Any]] | None = None
        if factor is None:
            return
        if not (isinstance(factor, Factor) and factor.dtype.kind in "fi"):
            raise DataError(
                "Rebalancer's signal must be a Pipeline factor of numbers, such as "
                "Returns(window_length=252). For a table of scores, set signal to data."
            )
        if settings.signal != "none":
            raise DataError("There are two signals, a factor and the setting. Remove one.")
        pipeline = Pipeline({"score": factor}, factor.notnull(), pipeline_domain(context))
        context.attach_pipeline(pipeline, _PIPELINE, eager=False)

    def of_factor(self, window: Window) -> pd.Series | None:
        """Today's scores of the eligible stocks, or None if there is no factor."""
        if not self._has_factor:
            return None
        try:
            scores = self._context.pipeline_output(_PIPELINE)["score"]
        except (NoDataOnDate, NoFurtherDataError) as error:
            raise DataError(
                f"On {window.date:%Y-%m-%d} the signal's factor looks back beyond the bundle's "
                "first prices. Start later, or shorten its window."
            ) from error
        tickers = window.returns.columns
        return scores.reindex(self._feed.assets(tickers)).set_axis(tickers)

    def watch(self, decision: Decision, record: dict[str, Any]) -> None:
        """Keep a decision's signal, to be judged when the period that it was for has ended."""
        if decision.signal:
            self._last = (decision.window.date, decision.signal, record["signal"])

    def judge(self, day: pd.Timestamp, data: Any) -> None:
        """Complete the record of the last signal, with the returns up to ``day``."""
        if self._last:
            (first, signal, record), self._last = self._last, None
            closes = self._feed.closes_since(first, day, data).ffill()
            returns = closes.iloc[-1] / closes.iloc[0] - 1
            record["rank_correlation"] = signal.rank_correlation(returns)
