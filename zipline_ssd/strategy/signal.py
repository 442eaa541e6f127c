"""A user's own forecast: scores by stock, which take the place of past means in the scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from zipline_ssd.data.market import Market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.index_weights import QUARTER
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.window import Window
from zipline_ssd.year import sessions_a_year

# What a placebo keeps of its scores from one month to the next, so that it trades as signals do.
_PERSISTENCE = 0.8


@dataclass(frozen=True, eq=False)
class Signal:
    """The ``scores`` of the eligible stocks that have one, and the daily ``gains`` of them all."""

    source: str
    scores: pd.Series
    gains: np.ndarray
    diagnostics: tuple[Diagnostic, ...]

    def to_record(self) -> dict[str, Any]:
        return {"source": self.source, "scored": len(self.scores), "rank_correlation": None}

    def rank_correlation(self, returns: pd.Series) -> float | None:
        """Spearman's, of the scores with ``returns`` by ticker; None unless both vary."""
        ranks = pd.concat([self.scores, returns], axis=1, join="inner").dropna().rank()
        return float(ranks.corr().iat[0, 1]) if ranks.nunique().min() > 1 else None


def signal_of(window: Window, settings: Settings, factor: pd.Series | None = None) -> Signal | None:
    """The signal at the window's close: a Pipeline ``factor``'s values by ticker, or the data's."""
    if factor is not None:
        given = pd.DataFrame({"score": factor, "date": window.date})
    elif settings.signal == "none":
        return None
    elif window.market.signal is None:
        raise DataError(
            "The setting signal is data, and the data has no signal. Add a signal table with the "
            "columns date, ticker, score; or, on another bundle, give Rebalancer a Pipeline factor."
        )
    else:
        given = window.market.signal_on(window.date)
    given = given[window.positions(given.index) >= 0].dropna(subset="score")
    scores, groups = given["score"].astype(float), np.zeros(len(given))
    if not (window.overlapping or len(window.unclassified)):
        parts = window.in_sectors(scores.index)[~window.whole]
        groups = np.arange(1, len(parts) + 1) @ parts
    ranks = scores.groupby(groups)
    normal = np.zeros(window.returns.shape[1])
    normal[window.positions(scores.index)] = ndtri((ranks.rank() - 0.5) / ranks.transform("size"))
    gains = settings.signal_strength * normal / sessions_a_year(window.market.calendar)
    doubts = tuple(_doubts(window, given["date"], differ=bool(normal.any())))
    return Signal("data" if factor is None else "pipeline", scores, gains, doubts)


def _doubts(window: Window, dates: pd.Series, differ: bool) -> Iterator[Diagnostic]:
    """Of scores that were given on ``dates``."""
    if (scored := len(dates)) < window.returns.shape[1] / 2:
        text = f"{'Under half' if scored else 'None'} of the eligible stocks had a score."
        yield Diagnostic("few-scores", text)
    if scored and not differ:
        yield Diagnostic("equal-scores", "The scores were all equal, overall or in each sector.")
    if (window.date - pd.to_datetime(dates) > QUARTER).sum() > scored / 10:
        yield Diagnostic("old-scores", "Over a tenth of the scores were more than a quarter old.")
    if dates.isna().any() and window.date < window.market.sessions[-1]:
        text = "The scores have no dates, so earlier decisions use them with hindsight. Date them."
        yield Diagnostic("signal-with-hindsight", text)


def placebo(market: Market, seed: int) -> pd.DataFrame:
    """A signal table of noise, new on each month's first session."""
    days = market.sessions[~market.sessions.to_period("M").duplicated()]
    noise = np.random.default_rng(seed).standard_normal((len(days), market.prices.shape[1]))
    for month in range(1, len(days)):
        noise[month] = _PERSISTENCE * noise[month - 1] + np.sqrt(1 - _PERSISTENCE**2) * noise[month]
    return pd.DataFrame(noise, days, market.prices.columns)
