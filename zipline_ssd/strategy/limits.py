"""The limits that the settings and unsold positions put on a decision, and which gave way."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from inspect import signature

import cvxpy as cp
import numpy as np
import pandas as pd

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError, InfeasibleError, SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import (
    Constraint,
    Limit,
    Mandate,
    MaxActiveExposure,
    MaxActiveWeight,
    MaxHoldings,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    MinPosition,
)
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.solving.formulation import FEASIBILITY, Formulation, solve_quietly
from zipline_ssd.strategy.index_weights import index_weights
from zipline_ssd.strategy.risk import tilt_scores
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.window import Window
from zipline_ssd.text import some_of
from zipline_ssd.year import sessions_a_year

OwnConstraints = Callable[[cp.Variable, pd.Index], Iterable[cp.Constraint]]

_NOTICEABLE = 5e-5
_HIGHS = {
    "solver": cp.HIGHS,
    "primal_feasibility_tolerance": 1e-10,
    "mip_feasibility_tolerance": 1e-9,
    "mip_max_nodes": 500,
}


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


def gave_way(settings: Settings, turnover: float, forecast: float | None) -> Iterator[Diagnostic]:
    """A diagnostic for each limit that was not met."""
    budget = settings.tracking_budget
    if settings.max_turnover is not None and turnover > settings.max_turnover + FEASIBILITY:
        least = "was found" if settings.max_holdings or settings.min_position else "is feasible"
        yield Diagnostic(
            "relaxed-turnover",
            f"Forced sales, bounds and limits need turnover of {turnover:.2%}, more than the limit "
            f"of {settings.max_turnover:.2%}. The least that {least} was traded.",
            size=turnover - settings.max_turnover,
        )
    if budget is not None and forecast is not None and forecast > budget:
        yield Diagnostic(
            "relaxed-budget",
            f"The bounds and limits put the tracking budget of {budget:.2%} out of reach. The "
            f"least forecast that was found, {forecast:.2%}, was taken.",
            size=forecast - budget,
        )


@dataclass(frozen=True, eq=False)
class WeightRanges(Limit):
    """Each weight is from ``least`` to ``most``, for the reason ``name``."""

    least: np.ndarray
    most: np.ndarray
    name: str

    def _measure(self, weights: cp.Variable, instance: Instance) -> cp.Expression:
        return cp.maximum(self.least - weights, weights - self.most)

    def _constraints(self, weights: cp.Variable, instance: Instance) -> list[cp.Constraint]:
        return [weights >= self.least, weights <= self.most]

    def _described(self) -> str:
        return self.name

    def _remedy(self, least: float) -> str:
        return f"do without {self.name}"


def locks_of(
    window: Window, holdings: pd.Series, kept: Collection[str], buy_only: bool
) -> WeightRanges | None:
    """What ``kept`` and ``buy_only`` leave open of each eligible stock's weight."""
    tickers = window.returns.columns
    held = holdings.reindex(tickers, fill_value=0.0).to_numpy()
    fixed = tickers.isin(kept) | tickers.isin(window.unbought)
    least, most = held * (fixed | buy_only), np.where(fixed, held, 1.0)
    name = " and ".join(["--keep"] * bool(len(kept)) + ["--buy-only"] * buy_only)
    return WeightRanges(0.0, least, most, name) if least.any() or fixed.any() else None


def within_locks(
    locks: WeightRanges, instance: Instance, asked: Mandate, solve: Callable[[Mandate], Solution]
) -> tuple[Mandate, Solution, list[Diagnostic]]:
    """The mandate nearest to ``asked`` that ``locks`` allow, its solution, and what gave way."""
    limits = [_yielding(each, locks, instance) for each in asked.constraints]
    locked = replace(asked, constraints=(*limits, locks))
    try:
        solution = solve(mandate := _widened(instance, locked, locked.convex))
    except (InfeasibleError, SolverError):
        if not asked.limits_holdings:
            raise
        # The least widening may take a new position, for which there is no room or too little cash.
        solution = solve(mandate := _widened(instance, locked, locked))

    def is_wider(other: Mandate) -> bool:
        return bool(np.any(other.upper - other.lower > asked.upper - asked.lower + _NOTICEABLE))

    if is_wider(mandate) and is_wider(_widened(instance, asked, asked)):
        solve(asked)  # It raises, for the limits conflict with the bounds even without the locks.
    return mandate, solution, list(_overruled(locks, instance, asked, solution.weights))


def _overruled(
    locks: WeightRanges, instance: Instance, asked: Mandate, weights: pd.Series
) -> Iterator[Diagnostic]:
    """Which bounds and limits of ``asked`` the ``weights`` miss, for the sake of ``locks``."""
    values = weights.to_numpy()
    exposures = instance.exposures(values)
    misses = pd.Series(exposures - exposures.clip(asked.lower, asked.upper), instance.subset_names)
    misses = misses[misses.abs() > _NOTICEABLE].sort_values(key=abs, ascending=False)
    if len(misses):
        each = (f"{name} {miss:+.2%}" for name, miss in misses.items())
        yield Diagnostic(
            "relaxed-bounds",
            f"With {locks.name}, the sectors' bounds are out of reach. They gave way by the least: "
            f"{some_of(each, 4)}.",
            size=float(misses.abs().sum()),
        )
    beyond = np.zeros(len(values), dtype=bool)
    for cap in asked.limits(MaxWeight):
        beyond |= values > cap._caps(instance) + _NOTICEABLE
    for gap in asked.limits(MaxActiveWeight):
        beyond |= np.abs(values - gap._centre(instance)) > gap.limit + _NOTICEABLE
    beyond |= (values > 0) & (values < asked.min_positions(len(values)) - _NOTICEABLE)
    if beyond.any():
        names = tuple(weights.index[beyond])
        text = (
            f"With {locks.name}, these stay outside the limits on one position: {some_of(names)}."
        )
        yield Diagnostic("relaxed-positions", text, names)


def _yielding(limit: Constraint, locks: WeightRanges, instance: Instance) -> Constraint:
    """A limit on each position, less what it would take a forbidden trade to meet."""
    if isinstance(limit, MinPosition):
        return replace(limit, _exempt=locks.least > 0)
    if isinstance(limit, MaxWeight) and (locks.least > limit._caps(instance)).any():
        return MaxWeight(pd.Series(np.maximum(limit._caps(instance), locks.least), instance.assets))
    if isinstance(limit, MaxActiveWeight):
        ends = limit._centre(instance) + np.array([[-limit.limit], [limit.limit]])
        least, most = ends.clip(locks.least, locks.most)
        if least.sum() > 1:  # The underweights share what there is to spend.
            lacking = least - locks.least
            least = locks.least + lacking * max(1 - (least.sum() - 1 + 1e-6) / lacking.sum(), 0)
        return WeightRanges(0.0, least, most, f"the max_active_weight of {limit.limit:g}")
    return limit


def _widened(instance: Instance, mandate: Mandate, within: Mandate) -> Mandate:
    """``mandate``, with bounds that take in the portfolio of ``within`` that is nearest to them."""
    if not instance.members:
        return mandate
    lower, upper = mandate.lower, mandate.upper
    # The turnover limit gives way of itself.
    free = Formulation(instance, within.without(*within.limits(MaxTurnover)).unbounded.convex)
    weights, worst = free.weights, cp.Variable(2, nonneg=True)
    exposures = instance.membership @ weights
    # Of the portfolios that miss by the least in all, one whose sectors miss alike.
    miss = cp.sum(cp.pos(lower - exposures) + cp.pos(exposures - upper)) + 1e-3 * cp.sum(worst)
    alike = [exposures >= lower * (1 - worst[0]), exposures <= upper + (upper + 1e-3) * worst[1]]
    rows = [*free.constraints, *alike]
    if within.limits_holdings:
        # No free solver takes whole numbers together with curved limits.
        rows = [row for row in rows if cp.Problem(cp.Minimize(0), [row]).is_lp()]
        held, floors = cp.Variable(weights.size, boolean=True), within.min_positions(weights.size)
        rows += [cp.multiply(floors, held) <= weights, weights <= held]
        rows.append(cp.sum(held) <= min(within.max_holdings, weights.size))
    problem = cp.Problem(cp.Minimize(miss), rows)
    linear = problem.is_lp()
    with suppress(cp.SolverError):
        solve_quietly(problem, **_HIGHS if linear else {})
    if problem.status in cp.settings.INF_OR_UNB:
        # No bounds would do. Without them, solving names the limits that are to blame.
        return mandate.unbounded
    if weights.value is None:
        return mandate
    # The nearest portfolio alone would leave a solver no room for rounding.
    reached, room = exposures.value, 1e-8 if linear else 1e-6
    lower = np.where(reached < lower, (reached - room).clip(min=0), lower)
    return replace(mandate, lower=lower, upper=np.where(reached > upper, reached + room, upper))
