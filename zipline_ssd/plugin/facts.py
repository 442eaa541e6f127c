"""What a run records about itself, and what it tells the user on the way."""

import logging
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.strategy import results
from zipline_ssd.version import __version__

log = logging.getLogger("zipline_ssd")

_LIBRARIES = ("zipline-reloaded", "cvxpy", "clarabel", "highspy", "numpy", "pandas")


class RunFacts:
    """``record`` is the one dict on every row of the results. The last close completes it."""

    def __init__(self) -> None:
        versions = {"zipline-ssd": __version__} | {name: version(name) for name in _LIBRARIES}
        self.record: dict[str, Any] = {"format": results.FORMAT, "versions": versions}
        self._findings: dict[str, Diagnostic] = {}
        self._told: set[str] = set()

    def tell(self, diagnostics: Iterable[Diagnostic], date: str) -> None:
        """Log what a decision noticed."""
        for each in diagnostics:
            self._log(each, each.text if each.kind.lasting else f"{date}: {each.text}")

    def add(self, findings: Iterable[Diagnostic]) -> None:
        """Keep findings of the run's own, each case once, and warn of the first of each code."""
        for finding in findings:
            self._findings.setdefault(finding.text, finding)
            self._log(finding, finding.sentence)

    def complete(self, of_data: Iterable[Diagnostic]) -> None:
        found = (*of_data, *self._findings.values())
        self.record["findings"] = [each.to_record() for each in found]

    def _log(self, diagnostic: Diagnostic, sentence: str) -> None:
        """Only the first of a code is a warning here. The report weighs and counts them all."""
        if diagnostic.code not in self._told and diagnostic.level != "detail":
            self._told.add(diagnostic.code)
            log.warning("%s: %s", diagnostic.title, sentence)
        elif not diagnostic.kind.lasting:
            log.info("%s: %s", diagnostic.title, sentence)
