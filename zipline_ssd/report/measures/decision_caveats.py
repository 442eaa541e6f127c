"""Warnings about a run's decisions, each told once with the number of decisions that it touches."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from zipline_ssd.catalogue import CATALOGUE
from zipline_ssd.report.measures.findings import Caveat
from zipline_ssd.report.measures.sectors import BASIS_POINTS, MARGIN_ACCURACY
from zipline_ssd.report.output.figures_as_text import number
from zipline_ssd.text import counted, some_of

Records = Collection[dict[str, Any]]

_GAVE_WAY = {
    "turnover": "the turnover limit had to give way",
    "budget": "the other limits put the tracking budget out of reach",
}
# Words by which a decision's note is recognised, the warning's title, and what happened.
_NOTES = (
    ("stood in for it", "Young indices", "today's members stood in for a built index's past"),
    ("No eligible stock in", "Sectors left out", "a sector had no eligible stock"),
    ("has no close, so it was kept", "Halted holdings", "a holding had no price and was kept"),
    ("targets fit poorly", "Poor fit of targets", "the sector indices fit the market badly"),
)


def decision_caveats(records: Records) -> Iterator[Caveat]:
    """What happened at some of the decisions, the gravest first."""
    failed = [record for record in records if record["status"] == "failed"]
    if failed:
        what = "no portfolio was found and the holdings were kept"
        yield Caveat("Failed decisions", _at(failed, records, what))
    yield from _relaxed(records)
    yield from _unproved(records)
    if fallbacks := [record for record in records if record["fallback"]]:
        what = "the chosen solver failed and another answered"
        yield Caveat("Solver fallbacks", _at(fallbacks, records, what))
    for words, title, what in _NOTES:
        if noted := [each for each in records if any(words in note for note in each["notes"])]:
            yield Caveat(title, _at(noted, records, what))
    yield from _recorded(records)


def _relaxed(records: Records) -> Iterator[Caveat]:
    by_limit = defaultdict(list)
    for record in records:
        if record["status"] == "relaxed":
            # In format 1, only the turnover limit could give way.
            for limit in record.get("relaxed") or ["turnover"]:
                by_limit[_GAVE_WAY.get(limit, f"the limit on {limit} gave way")].append(record)
    if by_limit:
        text = " ".join(_at(some, records, what) for what, some in by_limit.items())
        yield Caveat("Relaxed decisions", text)


def _unproved(records: Records) -> Iterator[Caveat]:
    unproved = [
        record
        for record in records
        if record["status"] == "feasible"
        or (record["status"] == "relaxed" and (record.get("gap") or 0) > MARGIN_ACCURACY)
    ]
    if unproved:
        gaps, margins = BASIS_POINTS * np.array([(r["gap"], r["objective"]) for r in unproved]).T
        yield Caveat(
            "Not proved optimal",
            f"At {_share(unproved, records)}, the portfolio is the best that a search found. Its "
            f"margin, a median of {number(np.median(margins), 3)} bp a day, may be short of the "
            f"best by a gap of {number(np.median(gaps), 3)} bp, and at worst "
            f"{number(gaps.max(), 3)} bp.",
        )


def _recorded(records: Records) -> Iterator[Caveat]:
    sentences: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for record in records:
        for title, sentence in record.get("caveats", {}).items():
            sentences[title][sentence] += 1
        for each in record.get("diagnostics", ()):
            if CATALOGUE[each["code"]].lasting or each["code"] == "old-index-weights":
                sentences[each["kind"]][each["case"]] += 1
    for title, times in sentences.items():
        share = f"{times.total():,} of {counted(len(records), 'decision')}"
        yield Caveat(title, f"{times.most_common(1)[0][0]} This applies to {share}.")


def _share(some: Records, records: Records) -> str:
    return f"{len(some):,} of {counted(len(records), 'decision')}"


def _at(some: Records, records: Records, what: str) -> str:
    return f"At {_share(some, records)}, {what}: {some_of((each['date'] for each in some), 3)}."
