"""What a reader should be told before believing a run's figures."""

from collections.abc import Iterator, Mapping
from typing import Any

from zipline_ssd.report.measures.decision_caveats import decision_caveats
from zipline_ssd.report.measures.findings import (
    Case,
    Caveat,
    grouped,
    ranked_cases,
)
from zipline_ssd.report.measures.positions import Holdings, held_weights, read_holdings
from zipline_ssd.report.measures.run import Run
from zipline_ssd.report.measures.tracking import read_budget
from zipline_ssd.report.measures.trading_caveats import fill_caveats, holding_caveats
from zipline_ssd.report.output.figures_as_text import percent
from zipline_ssd.text import counted, some_of

# A tracking budget is an aim. This many times the budget is a miss.
_OVER_BUDGET = 1.25


def caveats(run: Run, holdings: Holdings | None = None) -> list[Caveat]:
    """The warnings that apply to ``run``: first what went wrong in it, then what it assumed."""
    holdings = holdings or read_holdings(run)
    kinds = cases_found(run, holdings)
    faults = {kind: cases for kind, cases in kinds.items() if cases[0].grave}
    doubts = {kind: cases for kind, cases in kinds.items() if kind not in faults}
    return [
        *grouped(faults),
        *holding_caveats(run, holdings),
        *_of_budget(run),
        *decision_caveats(run.decisions.values()),
        *grouped(doubts),
        *data_caveats(run.facts["source"], run.facts["benchmark"]),
        *fill_caveats(run),
        *_of_method(run),
        *_of_statistics(run),
    ]


def cases_found(run: Run, holdings: Holdings) -> dict[str, list[Case]]:
    """Every finding of the run by its kind, led by those that bear most on its result."""
    indices = {run.facts["benchmark"], *run.facts["sector_indices"].values()}
    built = indices.intersection(run.facts["source"]["built_indices"])
    return ranked_cases(run.findings, held_weights(run, holdings), indices, built)


def data_caveats(source: Mapping[str, Any], index: str) -> Iterator[Caveat]:
    """The warnings about a market, from its ``Source`` as a dict and its index's symbol."""
    built = source["built_indices"]
    if source["synthetic"]:
        yield Caveat("Synthetic data", "The prices were generated and say nothing of any market.")
    if not source["has_membership"]:
        yield Caveat(
            "No membership data",
            "The same stocks count as members throughout. If they are today's members, "
            "survivorship flatters the result.",
        )
    if source["price_indices"]:
        yield Caveat(
            "Price index",
            "The stocks' prices include dividends and the supplied indices do not, which flatters "
            "the strategy by about the dividend yield.",
        )
    elif source["price_indices"] is None and index not in built:
        yield Caveat(
            "Dividends unknown",
            f"The data does not say whether {index} includes dividends. If only the stocks do, "
            "the strategy is flattered by about the dividend yield.",
        )
    if built:
        yield Caveat(
            "Built indices",
            f"These were built from the members and are not published ones: {some_of(built, 3)}.",
        )


def _of_budget(run: Run) -> Iterator[Caveat]:
    budget = read_budget(run)
    if budget and budget.realised > _OVER_BUDGET * budget.asked:
        yield Caveat(
            "Over budget",
            f"The tracking error was {percent(budget.realised, 2)}, where "
            f"{percent(budget.asked, 2)} was asked. The budget binds a forecast, not the outcome.",
        )


def _of_method(run: Run) -> Iterator[Caveat]:
    if run.facts["unpaid_dividends"] and "findings" not in run.facts:
        yield Caveat(
            "Unpaid dividends",
            "The bundle's dividends have no pay date, as in csvdir, so zipline never paid them. "
            "The strategy is understated by about the dividend yield; ingest adjusted closes.",
        )
    methods = {record["targets_method"] for record in run.decisions.values()}
    if "paper" in methods:
        yield Caveat(
            "Targets with hindsight",
            "The sector targets are the S&P 500's weights of October 2023, which nobody knew "
            "before then. Set targets to implied to use only the past.",
        )
    if any(method.startswith("data") for method in methods):
        yield Caveat(
            "Fixed targets",
            "The data's own sector targets apply on every date. If they were set after the run's "
            "start, they carry hindsight.",
        )
    if run.settings["model"] == "subset" and not run.settings["refine"]:
        yield Caveat(
            "One optimum of many",
            "Without refine, very different portfolios are equally optimal, and another of them "
            "would have earned something else.",
        )


def _of_statistics(run: Run) -> Iterator[Caveat]:
    unknown = int(run.risk_free.isna().sum())
    if unknown:
        when = "" if unknown == len(run.risk_free) else f" on {counted(unknown, 'session')}"
        yield Caveat(
            "No risk-free rate", f"The data has none{when}, so Sharpe, Sortino and alpha use 0."
        )
    if len(run.returns) < run.year:
        yield Caveat(
            "Short run",
            f"Annual figures are extrapolated from {counted(len(run.returns), 'daily return')}.",
        )
