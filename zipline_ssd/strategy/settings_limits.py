"""The limits that the settings ask for, and which of them a portfolio did not meet."""

from collections.abc import Callable, Iterable
from inspect import signature

import cvxpy as cp
import numpy as np
import pandas as pd

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.model.limits import (
    Constraint,
    MaxActiveExposure,
    MaxActiveWeight,
    MaxHoldings,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    MinPosition,
)
from zipline_ssd.model.solving.formulation import FEASIBILITY
from zipline_ssd.strategy.index.risk import tilt_scores
from zipline_ssd.strategy.index.weights import index_weights
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.window import Window
from zipline_ssd.year import sessions_a_year

OwnConstraints = Callable[[cp.Variable, pd.Index], Iterable[cp.Constraint]]


def as_constraints(constraints: OwnConstraints | None) -> OwnConstraints | None:
    """A ``constraints`` argument, checked before the first decision needs it."""
    try:
        if constraints is not None:
            signature(constraints).bind("weights", "tickers")
    except TypeError:
        raise DataError(
            "The constraints must be one function of (weights, tickers), as the stocks "
            "change between decisions. Give limits as Settings(max_weight=0.05, ...)."
        ) from None
    return constraints


def limits_of(
    window: Window,
    settings: Settings,
    holdings: pd.Series,
    own: OwnConstraints | None,
    account: float = 1.0,
) -> tuple[Constraint, ...]:
    if window.returns.empty:
        return ()
    limits: list[Constraint] = []
    if own is not None:
        limits.append(lambda weights: own(weights, window.returns.columns))
    if settings.max_weight is not None:
        limits.append(MaxWeight(settings.max_weight))
    if settings.max_turnover is not None and holdings.any():
        limits.append(MaxTurnover(account * settings.max_turnover, holdings, _most_held=np.inf))
    if settings.max_tracking_error is not None:
        year = sessions_a_year(window.market.calendar)
        index = window.market_returns
        limits.append(MaxTrackingError(settings.max_tracking_error, index, _year=year))
    if settings.max_active_weight is not None:
        limits.append(MaxActiveWeight(settings.max_active_weight, index_weights(window).weights))
    for name in ("beta", "size"):
        if (limit := getattr(settings, setting := f"max_active_{name}")) is not None:
            scores, of_index = tilt_scores(window)[name]
            eligible = scores.loc[window.returns.columns].to_numpy()
            limits.append(MaxActiveExposure(limit, eligible, of_index, setting))
    if settings.max_holdings is not None:
        limits.append(MaxHoldings(settings.max_holdings))
    if settings.min_position:
        limits.append(MinPosition(settings.min_position))
    return tuple(limits)


def turnover_of(window: Window, weights: pd.Series, holdings: pd.Series) -> float:
    held, wanted = holdings.to_numpy(), weights.to_numpy()
    if not held.any():
        return np.nan
    places = window.positions(holdings.index)
    kept = np.minimum(held, wanted[places])[places >= 0].sum()
    return float((held.sum() + wanted.sum()) / 2 - kept)


def gave_way(settings: Settings, turnover: float, forecast: float | None) -> dict[str, Diagnostic]:
    """A diagnostic for each limit that was not met."""
    notes, budget = {}, settings.tracking_budget
    if settings.max_turnover is not None and turnover > settings.max_turnover + FEASIBILITY:
        least = "was found" if settings.max_holdings or settings.min_position else "is feasible"
        notes["turnover"] = Diagnostic(
            "relaxed-turnover",
            f"Forced sales, bounds and limits need turnover of {turnover:.2%}, more than the limit "
            f"of {settings.max_turnover:.2%}. The least that {least} was traded.",
            size=turnover - settings.max_turnover,
        )
    if budget is not None and forecast is not None and forecast > budget:
        notes["budget"] = Diagnostic(
            "relaxed-budget",
            f"The bounds and limits put the tracking budget of {budget:.2%} out of reach. The "
            f"least forecast that was found, {forecast:.2%}, was taken.",
            size=forecast - budget,
        )
    return notes
