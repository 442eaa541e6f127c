"""Trials that were saved in format 1: finding them, and telling whether they still hold."""

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.data.store import first_format_fingerprint
from zipline_ssd.errors import DataError
from zipline_ssd.research.replays.book import Trial
from zipline_ssd.strategy.index.implied import has_mixed_indices, recent_fit
from zipline_ssd.strategy.schedule import decision_days, last_weekday
from zipline_ssd.strategy.targets import NO_FIT, unscaled_targets
from zipline_ssd.strategy.window import Window
from zipline_ssd.year import EXCHANGE_YEAR, sessions_a_year


class FirstFormat:
    """Format 1 fitted all targets to a few days, and gave every calendar New York's year."""

    def __init__(self, market: Market, sessions: pd.DatetimeIndex) -> None:
        self._market, self._sessions = market, sessions
        self._same_targets: dict[tuple[pd.Timestamp, int, str], bool] = {}

    @cached_property
    def fingerprints(self) -> list[str]:
        """What the market may have been known by. It took in two remarks that change no result."""
        market = self._market
        sources = (
            replace(market.source, has_membership=dated, price_indices=dividends)
            for dated, dividends in product((True, False), (None, True, False))
        )
        return [first_format_fingerprint(replace(market, source=each)) for each in sources]

    def still_holds(self, trial: Trial) -> bool:
        settings = trial.settings
        if sessions_a_year(self._market.calendar) != EXCHANGE_YEAR:
            return False
        if settings.rebalance == "weekly" and last_weekday(self._sessions) != "SUN":
            return False
        if settings.targets not in ("auto", "implied") or self._market.subsets.empty:
            return True
        for day in decision_days(self._sessions, settings.rebalance, trial.offset):
            key = (day, settings.lookback, settings.targets)
            if key not in self._same_targets:
                window = Window(self._market, day, settings.lookback)
                self._same_targets[key] = _has_same_targets(window, settings.targets)
            if not self._same_targets[key]:
                return False
        return True


def _has_same_targets(window: Window, method: str) -> bool:
    try:
        now = unscaled_targets(window, method)
    except DataError:
        return False
    if now.method == "data":
        return True
    fit = None if window.overlapping else recent_fit(window)
    unusable = has_mixed_indices(window) or len(window.unclassified)
    if fit is None or (method == "auto" and (unusable or fit.misfit > NO_FIT)):
        return now.method.endswith("count")
    if now.method.startswith("data"):
        # The data's own targets scale the rest, then as now.
        free = window.market.subsets["target"].isna().to_numpy() & ~window.whole
        return _alike(*(each[free] / np.nansum(each[free]) for each in (now.weights, fit.weights)))
    return _alike(now.weights, fit.weights)


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(np.nan_to_num(first), np.nan_to_num(second), rtol=0, atol=1e-9)
