"""Doubts about the data, ranked by how they bear on a result, and grouped into a few warnings."""

from collections.abc import Collection, Iterable
from enum import IntEnum
from typing import NamedTuple

import pandas as pd

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.report.output.figures_as_text import percent
from zipline_ssd.text import some_of

_CASES_NAMED = 3
# About the default lookback: a stock that is bought this soon after a doubt was chosen on it.
_SOON = pd.Timedelta(days=92)


class Caveat(NamedTuple):
    """One warning: a few words, and a sentence that says what it does to the figures."""

    title: str
    text: str


class Bearing(IntEnum):
    """How a finding reaches a result, the most direct first."""

    RETURNS = 0  # It is in an index, or in a stock that was held at the time.
    INDIRECT = 1  # It is in a stock that was bought soon after, or that a built index may hold.
    GENERAL = 2  # It is about the data as a whole.
    REMOTE = 3


class Case(NamedTuple):
    """A finding, how it bears on a result, and the weight that it had there."""

    finding: Diagnostic
    bearing: Bearing
    weight: float = 0.0
    remark: str = ""

    @property
    def grave(self) -> bool:
        """Whether it is likely to be a fault, and reaches the result."""
        return self.finding.kind.fault and self.bearing is not Bearing.REMOTE

    def __str__(self) -> str:
        return f"{self.finding.text}, {self.remark}" if self.remark else self.finding.text


def finding_caveats(
    findings: Iterable[Diagnostic],
    held: pd.DataFrame | None,
    indices: Collection[str],
    built: Collection[str],
) -> list[Caveat]:
    """A warning for each kind of finding that bears on a result, then one for all other kinds.

    Parameters
    ----------
    findings
        Those that touch the result's dates or its first lookback.
    held
        Dates by tickers: the weights in force from each date's close. None if they are unknown.
    indices, built
        The symbols of the indices in use, and of those among them that were built from members.
    """
    return grouped(ranked_cases(findings, held, indices, built))


def grouped(kinds: dict[str, list[Case]]) -> list[Caveat]:
    """The warnings for what ``ranked_cases`` gives, or for some of its kinds."""
    remote = {kind: cases for kind, cases in kinds.items() if cases[0].bearing is Bearing.REMOTE}
    told = [Caveat(kind, _account(cases)) for kind, cases in kinds.items() if kind not in remote]
    if remote:
        listed = " ".join(f"{kind}: {some_of(cases, 1)}." for kind, cases in remote.items())
        told.append(Caveat("Other suspect data", f"In stocks that were not held then. {listed}"))
    return told


def ranked_cases(
    findings: Iterable[Diagnostic],
    held: pd.DataFrame | None,
    indices: Collection[str],
    built: Collection[str],
) -> dict[str, list[Case]]:
    """The cases of each kind. Kinds, and the cases of each, start with those that matter most."""
    held = None if held is None else held.fillna(0.0).abs()
    kinds: dict[str, list[Case]] = {}
    for finding in dict.fromkeys(findings):
        kinds.setdefault(finding.title, []).append(_case(finding, held, indices, bool(built)))
    for cases in kinds.values():
        cases.sort(key=_rank_in_kind)
    return dict(sorted(kinds.items(), key=lambda kind: min(map(_rank_of_kind, kind[1]))))


def _urgency(case: Case) -> tuple[bool, bool]:
    """What reaches the result comes first, and in that, likely faults before likely real events."""
    return case.bearing is Bearing.REMOTE, not case.finding.kind.fault


def _rank_of_kind(case: Case) -> tuple[float, ...]:
    """Sizes of different kinds cannot be compared, but the weights that they touch can."""
    return *_urgency(case), case.bearing, -case.weight


def _rank_in_kind(case: Case) -> tuple[float, ...]:
    """By weight times size, so that a wild price in a built index outranks a held stock's crash."""
    size = case.finding.size
    return *_urgency(case), -case.weight * (size or 1.0), -size


def _case(
    finding: Diagnostic, held: pd.DataFrame | None, indices: Collection[str], built: bool
) -> Case:
    if not finding.tickers:
        return Case(finding, Bearing.GENERAL)
    if any(symbol in indices for symbol in finding.tickers):
        return Case(finding, Bearing.RETURNS, 1.0)
    if held is None:
        return Case(finding, Bearing.INDIRECT)
    # One stock's part in a choice or in an index is unknown here: take it as an equal share.
    share = 1 / max(held.shape[1], 1)
    if tickers := [symbol for symbol in finding.tickers if symbol in held.columns]:
        during, after = _weights_around(finding, held[tickers].sum(axis=1))
        if during:
            shown = percent(during) if during >= 0.0005 else "under 0.1%"
            return Case(finding, Bearing.RETURNS, during, f"held at {shown}")
        if after:
            return Case(finding, Bearing.INDIRECT, min(after, share), "bought afterwards")
    if built and not finding.outside_index:
        return Case(finding, Bearing.INDIRECT, share, "not held")
    return Case(finding, Bearing.REMOTE)


def _weights_around(finding: Diagnostic, weights: pd.Series) -> tuple[float, float]:
    """The largest weight that earned a return on the finding's dates, and that soon after."""
    if finding.first is None or weights.empty:
        return float(weights.to_numpy().max(initial=0.0)), 0.0
    last = pd.Timestamp(finding.last or finding.first)
    start, end, soon = weights.index.searchsorted([pd.Timestamp(finding.first), last, last + _SOON])
    values = weights.to_numpy()
    # A day's return is earned by the weights from before it. The first decision looks back on
    # every finding that precedes it.
    during, after = values[max(start - 1, 0) : end], values[end : max(soon, 1)]
    return float(during.max(initial=0.0)), float(after.max(initial=0.0))


def _account(cases: list[Case]) -> str:
    near = [case for case in cases if case.bearing is not Bearing.REMOTE]
    named = near[:_CASES_NAMED]
    text = "; ".join(str(case).rstrip(".") for case in named)
    more, remote = len(cases) - len(named), len(cases) - len(near)
    if more:
        text += f"; and {more:,} more"
    if remote:
        text += ", not held" if remote == more else f", {remote:,} of them not held"
    return f"{text}. {near[0].finding.remedy}".rstrip()
