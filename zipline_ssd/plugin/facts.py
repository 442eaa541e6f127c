"""What a run records about itself, and what it tells the user on the way."""

import logging
from collections.abc import Container, Iterable, Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from zipline_ssd.data.market import Finding
from zipline_ssd.strategy import results
from zipline_ssd.version import __version__

log = logging.getLogger("zipline_ssd")

_LIBRARIES = ("zipline-reloaded", "cvxpy", "clarabel", "highspy", "numpy", "pandas")


class RunFacts:
    """``record`` is the one dict on every row of the results. The last close completes it."""

    def __init__(self) -> None:
        versions = {"zipline-ssd": __version__} | {name: version(name) for name in _LIBRARIES}
        self.record: dict[str, Any] = {"format": results.FORMAT, "versions": versions}
        self._findings: dict[str, Finding] = {}
        self._told: set[str] = set()

    def tell_once(self, caveats: Mapping[str, str], but: Container[str] = ()) -> None:
        """Warn of each of ``caveats`` whose title is new, unless its sentence is in ``but``."""
        for title, sentence in caveats.items():
            if title not in self._told and sentence not in but:
                self._told.add(title)
                log.warning("%s: %s", title, sentence)

    def add(self, findings: Iterable[Finding]) -> None:
        """Keep findings of the run's own, each case once, and warn of the first of each kind."""
        for finding in findings:
            self._findings.setdefault(finding.case, finding)
            self.tell_once({finding.kind: f"{finding.case}. {finding.advice}"})

    def complete(self, of_data: Iterable[Finding]) -> None:
        self.record["findings"] = [asdict(each) for each in (*of_data, *self._findings.values())]
