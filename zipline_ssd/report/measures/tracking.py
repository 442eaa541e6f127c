"""How far a run stood from its index: in its weights, and in tracking error against a budget."""

from typing import Any, NamedTuple

import pandas as pd

from zipline_ssd.report.measures.run import Run
from zipline_ssd.report.measures.statistics import relative_statistics


class Budget(NamedTuple):
    """Annual tracking errors, as fractions. ``forecasts`` are by decision."""

    asked: float
    forecasts: pd.Series
    realised: float


class ActiveWeights(NamedTuple):
    """The decisions' weights against the index's.

    Attributes
    ----------
    shares
        The active share of each decision that knew the index's weights.
    estimated
        How many of those decisions had only an estimate of them.
    ineligible
        The mean share of the index that had no eligible price, and so could not be bought.
    latest
        The record of the last of them.
    """

    shares: pd.Series
    estimated: int
    ineligible: float
    latest: dict[str, Any]


def read_budget(run: Run) -> Budget | None:
    """None for a run without a tracking budget."""
    asked = run.settings.get("tracking_budget")
    if asked is None:
        return None
    realised = relative_statistics(run.returns, run.benchmark, year=run.year)["tracking_error"]
    return Budget(asked, run.by_decision("forecast_tracking_error").dropna(), realised / 100)


def read_active_weights(run: Run) -> ActiveWeights | None:
    """None if no decision knew the index's weights."""
    shares = run.by_decision("active_share").dropna()
    if shares.empty:
        return None
    records = [run.decisions[day] for day in shares.index]
    estimated = sum(record["index_weights"] == "estimated" for record in records)
    return ActiveWeights(shares, estimated, run.by_decision("index_ineligible").mean(), records[-1])
