"""Diagnostics of a run's decisions, each told once with the decisions that it touches."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.report.measures.sectors import BASIS_POINTS, MARGIN_ACCURACY
from zipline_ssd.report.output.figures_as_text import number
from zipline_ssd.text import counted, some_of

Records = Collection[dict[str, Any]]

# Formats 1 and 2 stored a decision's notes without codes. These are their words, which are frozen.
_FORMER_NOTES = {
    "The decision failed": "failed-decisions",
    "need turnover of": "relaxed-turnover",
    "put the tracking budget": "relaxed-budget",
    "after a failure of": "solver-fallbacks",
    "stood in for it": "young-indices",
    "No eligible stock in": "sectors-left-out",
    "so it was kept": "halted-holdings",
    "targets fit poorly": "poor-fit-of-targets",
    "over a quarter old": "old-index-weights",
}


def decision_caveats(records: Records) -> Iterator[Diagnostic]:
    """For each code, its worst case with the count of all; then each other case, as a detail."""
    found: defaultdict[str, dict[Diagnostic, list[str]]] = defaultdict(dict)
    for record in records:
        for each in _diagnostics(record):
            found[each.code].setdefault(each, []).append(record["date"])
    for cases in found.values():
        worst = max(cases, key=lambda case: (case.size, len(cases[case])))
        effect = sum(case.kind.harm(case.size) * len(days) for case, days in cases.items())
        dates = sorted({day for days in cases.values() for day in days})
        when = f"At {_share(dates, records)}"
        if len(cases) > 1:
            when += f", as on {cases[worst][0]}"
        elif len(dates) < len(records):
            when += f" ({some_of(dates, 2)})"
        yield replace(worst, text=f"{when}: {worst.text}", effect=effect / len(records))
        for case, days in cases.items() if len(cases) > 1 else ():
            text = f"{some_of(days, 3)}: {case.text}"
            yield replace(case, text=text, own_level="detail", effect=0.0)
    yield from _unproved(records)


def _diagnostics(record: dict[str, Any]) -> list[Diagnostic]:
    if "diagnostics" in record:
        return [Diagnostic.from_record(each) for each in record["diagnostics"]]
    titled = ({"kind": title, "case": text} for title, text in record.get("caveats", {}).items())
    found = {each.text: each for each in map(Diagnostic.from_record, titled)}
    for note in record["notes"]:
        code = next((code for words, code in _FORMER_NOTES.items() if words in note), "other")
        found.setdefault(note, Diagnostic(code, note))
    return list(found.values())


def _unproved(records: Records) -> Iterator[Diagnostic]:
    unproved = [
        record
        for record in records
        if record["status"] == "feasible"
        or (record["status"] == "relaxed" and (record.get("gap") or 0) > MARGIN_ACCURACY)
    ]
    if unproved:
        gaps, margins = BASIS_POINTS * np.array([(r["gap"], r["objective"]) for r in unproved]).T
        yield Diagnostic(
            "not-proved-optimal",
            f"At {_share(unproved, records)}, the portfolio is the best that a search found. Its "
            f"margin, a median of {number(np.median(margins), 3)} bp a day, may be short of the "
            f"best by a gap of {number(np.median(gaps), 3)} bp, and at worst "
            f"{number(gaps.max(), 3)} bp.",
        )


def _share(some: Collection[Any], records: Records) -> str:
    return f"{len(some):,} of {counted(len(records), 'decision')}"
