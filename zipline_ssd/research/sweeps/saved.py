"""A sweep's finished trials on disk, a JSON file each, so that it can resume."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_ssd.errors import DataError
from zipline_ssd.research.replays.book import Trial
from zipline_ssd.research.replays.trials import Outcome
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.version import __version__

FORMAT = 1

_FIRST_SETTINGS = {
    *("model", "scaled", "refine", "lookback", "rebalance", "targets", "band", "solver", "fill"),
    *("cost_bps", "max_weight", "max_turnover", "max_tracking_error", "on_failure"),
}


class SavedTrials:
    """A file's name is a hash of all that its result depends on, so a stale one is never found."""

    def __init__(self, folder: Path, market_fingerprint: str, sessions: pd.DatetimeIndex) -> None:
        self._folder = folder
        self._common = {
            "market": market_fingerprint,
            "start": f"{sessions[0]:%Y-%m-%d}",
            "end": f"{sessions[-1]:%Y-%m-%d}",
        }

    def load(self, trial: Trial) -> Outcome | None:
        """The saved outcome, or None if the trial must be run."""
        path = self._path(self._inputs(trial))
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            newer = saved["format"] > FORMAT
            outcome = None if newer else Outcome(**saved["outcome"])
        except (OSError, ValueError, KeyError, TypeError):
            return None  # Never run, or damaged since.
        if newer:
            raise DataError(
                f"{path} has format {saved['format']}, from a later zipline-ssd. Upgrade, or "
                "choose another output folder."
            )
        return outcome

    def save(self, trial: Trial, outcome: Outcome) -> None:
        inputs = self._inputs(trial)
        content = {"format": FORMAT, "version": __version__, **inputs, "outcome": vars(outcome)}
        path = self._path(inputs)
        partial = path.with_suffix(f".{os.getpid()}.partial")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            partial.write_text(json.dumps(content), encoding="utf-8")
            partial.replace(path)
        except OSError as error:
            raise DataError(
                f"Cannot save a result in {self._folder}: {error}. Make room there and run the "
                "sweep again; it resumes where it stopped."
            ) from error

    def _inputs(self, trial: Trial) -> dict[str, Any]:
        # A setting that came later and is left alone must not change the name of a saved trial.
        settings = {
            name: value
            for name, value in asdict(trial.settings).items()
            if name in _FIRST_SETTINGS or value != getattr(Settings, name)
        }
        return {**self._common, "settings": settings, "offset": trial.offset}

    def _path(self, inputs: dict[str, Any]) -> Path:
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
        return self._folder / f"{digest[:32]}.json"
