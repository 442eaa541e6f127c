"""A sweep's finished trials on disk, a JSON file each, so that it can resume."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market, Source
from zipline_ssd.data.store import first_format_fingerprint, table_fingerprint
from zipline_ssd.errors import DataError
from zipline_ssd.research.replay import Trial
from zipline_ssd.research.trials import TrialResult
from zipline_ssd.safe_writing import drafting
from zipline_ssd.strategy.index_weights import has_mixed_indices, recent_fit
from zipline_ssd.strategy.schedule import decision_days, last_weekday
from zipline_ssd.strategy.settings import Settings, uses_index_weights
from zipline_ssd.strategy.targets import NO_FIT, unscaled_targets
from zipline_ssd.strategy.window import Window
from zipline_ssd.version import __version__
from zipline_ssd.year import EXCHANGE_YEAR, sessions_a_year

FORMAT = 2

_FIRST_SETTINGS = {
    *("model", "scaled", "refine", "lookback", "rebalance", "targets", "band", "solver", "fill"),
    *("cost_bps", "max_weight", "max_turnover", "max_tracking_error", "on_failure"),
}


def searched_otherwise(settings: Mapping[str, Any], release: str) -> bool:
    """Whether ``release`` had another search for this row, whose answers were as valid as ours."""
    limits = ["tracking_budget", "max_holdings", "min_position"]
    if settings["model"] == "subset" and not settings["refine"]:
        limits.append("max_turnover")  # It steered the solver to one of many optima.
    return release.startswith(("1.0.", "1.1.")) and any(settings[n] is not None for n in limits)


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


class SavedTrials:
    """A file's name is a hash of its data, dates, settings and format.

    A release that computes something else raises the format, and says which trials of the last
    one still hold, as ``FirstFormat`` does.

    Attributes
    ----------
    releases
        The version that computed each trial that was loaded.
    outdated
        The trials that were found saved, but that this release computes differently.
    """

    def __init__(self, folder: Path, market: Market, sessions: pd.DatetimeIndex) -> None:
        self.releases: dict[Trial, str] = {}
        self.outdated: set[Trial] = set()
        self._folder, self._first = folder, FirstFormat(market, sessions)
        self._weights = table_fingerprint(market, "index_weights")
        self._signal = table_fingerprint(market, "signal")
        self._sessions = sessions
        self._unpriced = market.sessions[market.prices.isna().all(axis=1)]
        # Remarks on the data change no result, and their wording may change with a release.
        bare = Source("", built_indices=market.source.built_indices)
        self._common = {
            "market": first_format_fingerprint(replace(market, source=bare)),
            "start": f"{sessions[0]:%Y-%m-%d}",
            "end": f"{sessions[-1]:%Y-%m-%d}",
        }
        self._has_files = any(folder.glob("*.json"))

    def load(self, trial: Trial) -> TrialResult | None:
        """The saved outcome, or None if the trial must be run."""
        if not self._has_files:
            return None
        found = self._read(self._path(self._inputs(trial)))
        if found is None:
            basis = self._basis(trial)
            paths = (self._path(basis | {"market": each}) for each in self._first.fingerprints)
            found = next(filter(None, map(self._read, paths)), None)
            if found and not self._first.still_holds(trial):
                self.outdated.add(trial)
                return None
        if found is None:
            return None
        outcome, self.releases[trial] = found
        return outcome

    def save(self, trial: Trial, outcome: TrialResult) -> None:
        inputs = self._inputs(trial)
        content = {"version": __version__, **inputs, "outcome": vars(outcome)}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with drafting(self._path(inputs)) as draft:
                draft.write_text(json.dumps(content), encoding="utf-8")
        except OSError as error:
            raise DataError(
                f"Cannot save a result in {self._folder}: {error}. Make room there and run the "
                "sweep again; it resumes where it stopped."
            ) from error

    def _read(self, path: Path) -> tuple[TrialResult, str] | None:
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            if saved["format"] <= FORMAT:
                return TrialResult(**saved["outcome"]), str(saved["version"])
        except (OSError, ValueError, KeyError, TypeError):
            return None  # Never run, or damaged since.
        raise DataError(
            f"{path} has format {saved['format']}, from a later zipline-ssd. Upgrade, or choose "
            "another output folder."
        )

    def _inputs(self, trial: Trial) -> dict[str, Any]:
        weights = self._weights if uses_index_weights(trial.settings) else None
        inputs = self._basis(trial) | {"format": FORMAT, "index_weights": weights}
        # Only the rows that use a signal start again when it changes.
        uses_signal = self._signal and trial.settings.signal != "none"
        return inputs | {"signal": self._signal} if uses_signal else inputs

    def _basis(self, trial: Trial) -> dict[str, Any]:
        # A setting that came later and is left alone must not change the name of a saved trial.
        settings = {
            name: value
            for name, value in asdict(trial.settings).items()
            if name in _FIRST_SETTINGS or value != getattr(Settings, name)
        }
        basis = {**self._common, "settings": settings, "offset": trial.offset}
        basis |= {} if trial.placebo is None else {"placebo": trial.placebo}
        # Up to 1.1, a decision that was due on a day without prices failed, and was not moved.
        if len(self._unpriced):
            due = decision_days(self._sessions, trial.settings.rebalance, trial.offset)
            basis |= {"moved": True} if due.isin(self._unpriced).any() else {}
        return basis

    def _path(self, inputs: dict[str, Any]) -> Path:
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
        return self._folder / f"{digest[:32]}.json"
