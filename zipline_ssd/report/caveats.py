"""What a reader should be told before believing a run's figures."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.diagnostics import LEVELS, Diagnostic
from zipline_ssd.report.run import Run
from zipline_ssd.report.sectors import BASIS_POINTS, MARGIN_ACCURACY
from zipline_ssd.report.tracking import read_budget
from zipline_ssd.report.trading_caveats import fill_caveats, holding_caveats
from zipline_ssd.strategy.ranking import Cause, Stakes, ranked
from zipline_ssd.text import counted, number, percent, some_of

# A tracking budget is an aim. This many times the budget is a miss.
_OVER_BUDGET = 1.25
# Shares whose forecast is this many times what was allowed break the budget.
_ROUNDED_OVER = 1.05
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


def caveats(run: Run) -> list[Cause]:
    """Every diagnostic of ``run``, ranked by its effect on it."""
    facts = run.facts
    methods = {record["targets_method"] for record in run.decisions.values()}
    of_data = data_caveats(facts["source"], facts["benchmark"])
    # A run on another bundle says this itself, as no ssd.toml can settle it there.
    said = {each.code for each in run.findings} & {"dividends-unknown"}
    found = [
        *run.findings,
        *holding_caveats(run),
        *_of_budget(run),
        *decision_caveats(run.decisions.values()),
        *(each for each in of_data if each.code not in said),
        *fill_caveats(run),
        *method_caveats(run.settings, methods),
        *statistics_caveats(run.risk_free, run.year),
    ]
    if facts["unpaid_dividends"] and "findings" not in facts:
        found.append(Diagnostic("unpaid-dividends", "The bundle's have no pay date", size=0.02))
    indices = [facts["benchmark"], *facts["sector_indices"].values()]
    built = set(indices).intersection(facts["source"]["built_indices"])
    stocks = int(run.by_decision("eligible").max())
    return ranked(found, Stakes(run.weights, indices, built, stocks, run.settings["lookback"]))


def warnings_table(causes: list[Cause]) -> pd.DataFrame:
    """``warnings.csv``: a row a case, by level and then in the order of ``causes``."""
    cases = (case for cause in causes for case in cause.cases)
    rows = [(case.code, case.level, case.sentence) for case in cases]
    table = pd.DataFrame(rows, columns=["code", "level", "text"])
    return table.sort_values("level", key=lambda levels: levels.map(LEVELS.index), kind="stable")


def data_caveats(source: Mapping[str, Any], index: str) -> Iterator[Diagnostic]:
    """What the flags of a market's ``Source``, as a dict, say; ``index`` is its index's symbol."""
    built = source["built_indices"]
    if source["synthetic"]:
        yield Diagnostic(
            "synthetic-data", "The prices were generated and say nothing of any market"
        )
    if not source["has_membership"]:
        yield Diagnostic("no-membership-data", "The same stocks count as members throughout")
    if source["price_indices"]:
        text = "The stocks' prices include dividends and the supplied indices do not"
        yield Diagnostic("price-index", text)
    elif source["price_indices"] is None and index not in built:
        text = f"The data does not say whether {index} includes dividends"
        yield Diagnostic("dividends-unknown", text)
    if built:
        text = f"These were built from the members and are not published ones: {some_of(built, 3)}"
        yield Diagnostic("built-indices", text)


def has_own_targets(market: Market) -> bool:
    """Whether ``targets=auto`` takes some from the data's subsets table."""
    given = market.subsets[["target", "lower", "upper"]].notna()
    return bool(len(given) and (given["target"].any() or given[["lower", "upper"]].all(axis=None)))


def method_caveats(settings: Mapping[str, Any], targets: Collection[str]) -> Iterator[Diagnostic]:
    """What follows from ``settings``, and from the methods by which ``targets`` were chosen."""
    if "paper" in targets:
        text = "The sector targets are the S&P 500's weights of October 2023"
        yield Diagnostic("targets-with-hindsight", text)
    if any(method.startswith("data") for method in targets):
        yield Diagnostic("fixed-targets", "The data's own sector targets apply on every date")
    if settings.get("model") == "subset" and not settings["refine"]:
        text = "Without refine, very different portfolios are equally optimal"
        yield Diagnostic("one-optimum-of-many", text)


def statistics_caveats(risk_free: pd.Series, year: int) -> Iterator[Diagnostic]:
    """``risk_free`` has an entry for each daily return, which is NaN if the data has no rate."""
    if unknown := int(risk_free.isna().sum()):
        when = "" if unknown == len(risk_free) else f" on {counted(unknown, 'session')}"
        text = f"The data has none{when}, so Sharpe, Sortino and alpha use 0"
        yield Diagnostic("no-risk-free-rate", text)
    if len(risk_free) < year:
        text = f"Annual figures are extrapolated from {counted(len(risk_free), 'daily return')}"
        yield Diagnostic("short-run", text)


def _of_budget(run: Run) -> Iterator[Diagnostic]:
    if (budget := read_budget(run)) is None:
        return
    asked, remedy = percent(budget.asked, 2), None
    excess = budget.forecasts / budget.chosen.clip(lower=budget.asked)
    if len(broken := budget.forecasts[excess > _ROUNDED_OVER]):
        cause, cure = "whole shares", "Use more capital, or set min_position"
        if run.cash_buffer:
            cause, cure = f"{cause} and the cash buffer", f"{cure}, or lower cash_buffer"
        text = (
            f"At {len(broken):,} of {counted(len(excess), 'decision')}, {cause} raised the "
            f"forecast of tracking error to as much as {percent(broken.max(), 2)}"
        )
        size, remedy = (excess - 1).clip(lower=0).mean(), ""
        yield Diagnostic("rounding-over-budget", text, size=size, own_remedy=f"{cure}.")
    if budget.realised > _OVER_BUDGET * budget.asked:
        text = f"The tracking error was {percent(budget.realised, 2)}, where {asked} was asked"
        size = budget.realised / budget.asked - 1
        yield Diagnostic("over-budget", text, size=size, own_remedy=remedy)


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
