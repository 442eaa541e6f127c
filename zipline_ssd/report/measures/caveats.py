"""What a reader should be told before believing a run's figures."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pandas as pd

from zipline_ssd.catalogue import LEVELS
from zipline_ssd.data.market import Market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.report.measures.decision_caveats import decision_caveats
from zipline_ssd.report.measures.positions import Holdings, held_weights, read_holdings
from zipline_ssd.report.measures.run import Run
from zipline_ssd.report.measures.tracking import read_budget
from zipline_ssd.report.measures.trading_caveats import fill_caveats, holding_caveats
from zipline_ssd.report.output.figures_as_text import percent
from zipline_ssd.strategy.ranking import Cause, Stakes, ranked
from zipline_ssd.text import counted, some_of

# A tracking budget is an aim. This many times the budget is a miss.
_OVER_BUDGET = 1.25
# Shares whose forecast is this many times what was allowed break the budget.
_ROUNDED_OVER = 1.05


def caveats(run: Run, holdings: Holdings | None = None) -> list[Cause]:
    """Every diagnostic of ``run``, ranked by its effect on it."""
    holdings, facts = holdings or read_holdings(run), run.facts
    methods = {record["targets_method"] for record in run.decisions.values()}
    found = [
        *run.findings,
        *holding_caveats(run, holdings),
        *_of_budget(run),
        *decision_caveats(run.decisions.values()),
        *data_caveats(facts["source"], facts["benchmark"]),
        *fill_caveats(run, holdings),
        *method_caveats(run.settings, methods),
        *statistics_caveats(run.risk_free, run.year),
    ]
    if facts["unpaid_dividends"] and "findings" not in facts:
        found.append(Diagnostic("unpaid-dividends", "The bundle's have no pay date", size=0.02))
    indices = [facts["benchmark"], *facts["sector_indices"].values()]
    built = set(indices).intersection(facts["source"]["built_indices"])
    held, stocks = held_weights(run, holdings), int(run.by_decision("eligible").max())
    return ranked(found, Stakes(held, indices, built, stocks, run.settings["lookback"]))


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
