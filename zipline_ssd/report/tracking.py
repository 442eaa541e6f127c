"""How far a run stood from its index, in weights and tracking error, and on what signal."""

from typing import NamedTuple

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
    """The active share held after each decision that knew the index's weights.

    ``estimated`` is how many of those decisions had only an estimate of them.
    """

    shares: pd.Series
    estimated: int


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
    sources = [run.decisions[day]["index_weights"] for day in shares.index]
    return ActiveWeights(shares, sources.count("estimated"))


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
