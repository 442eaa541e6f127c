"""How far a run stood from its index, in weights and tracking error, and on what signal."""

from typing import Any, NamedTuple

import pandas as pd

from zipline_ssd.report.run import Run
from zipline_ssd.text import number


class Budget(NamedTuple):
    """Annual tracking errors, as fractions.

    By decision, ``chosen`` is the forecast for its weights, and ``forecasts`` that for the shares
    and cash that its orders left.
    """

    asked: float
    chosen: pd.Series
    forecasts: pd.Series
    realised: float


class ActiveWeights(NamedTuple):
    """The decisions' weights against the index's.

    Attributes
    ----------
    shares
        The active share of what was held after each decision that knew the index's weights.
    beta, size
        Their active beta and size; empty before format 3.
    estimated
        How many of those decisions had only an estimate of them.
    ineligible
        The mean share of the index that had no eligible price, and so could not be bought.
    latest
        The record of the last of them.
    """

    shares: pd.Series
    beta: pd.Series
    size: pd.Series
    estimated: int
    ineligible: float
    latest: dict[str, Any]


def read_budget(run: Run) -> Budget | None:
    """None for a run without a tracking budget."""
    asked = run.settings.get("tracking_budget")
    if asked is None:
        return None
    realised = run.relative["tracking_error"] / 100
    chosen = run.by_decision("forecast_tracking_error").dropna()
    return Budget(asked, chosen, _as_held(run, "held_forecast", chosen), realised)


def read_active_weights(run: Run) -> ActiveWeights | None:
    """None if no decision knew the index's weights."""
    shares = _as_held(run, "held_active_share", run.by_decision("active_share").dropna())
    if shares.empty:
        return None
    records = [run.decisions[day] for day in shares.index]
    estimated = sum(record["index_weights"] == "estimated" for record in records)
    beta, size = (run.by_decision(f"active_{name}").dropna() for name in ("beta", "size"))
    ineligible = run.by_decision("index_ineligible").mean()
    return ActiveWeights(shares, beta, size, estimated, ineligible, records[-1])


def read_signal(run: Run) -> pd.DataFrame:
    """A row for each decision with a signal: ``scored``, ``eligible`` and ``rank_correlation``."""
    rows = {day: each | each["signal"] for day, each in run.decisions.items() if each.get("signal")}
    columns = ["scored", "eligible", "rank_correlation"]
    return pd.DataFrame(list(rows.values()), list(rows), columns).astype(float)


def signal_sentence(signal: pd.DataFrame) -> str:
    """How many stocks had a score, and what the scores foretold."""
    scored, eligible = (number(signal[name].mean(), 0) for name in ("scored", "eligible"))
    found = signal["rank_correlation"].dropna()
    text = f"The signal scored {scored} of {eligible} stocks"
    if found.empty:
        return f"{text}, with no rank correlation to measure."
    error = f" (standard error {number(found.sem(), 3)})" if len(found) > 1 else ""
    mean = number(found.mean(), 3, signed=True)
    return f"{text}; its rank correlation with the next period's returns was {mean}{error}."


def _as_held(run: Run, field: str, chosen: pd.Series) -> pd.Series:
    """Before format 3, only the figure for the chosen weights was recorded."""
    return run.by_decision(field)[chosen.index].fillna(chosen)
