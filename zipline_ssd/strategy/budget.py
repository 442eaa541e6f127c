"""Keeping to a tracking budget, by a search on one cap on every stock's active weight.

An optimiser that sees a risk model finds its blind spots, and then strays twice as far as it was
asked to. A cap does not see the model, so the forecast stays sound and the problem linear.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import clarabel
import numpy as np
import pandas as pd
from scipy import sparse

from zipline_ssd.errors import InfeasibleError, SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import Mandate, MaxTurnover, MaxWeight
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.solving.formulation import FEASIBILITY, Formulation, Program
from zipline_ssd.model.solving.infeasibility import feasible_mandate
from zipline_ssd.model.solving.masters import WorkingRows, run, settings_for
from zipline_ssd.model.solving.proof import broken_holding_limit
from zipline_ssd.model.solving.trials import Trial
from zipline_ssd.model.solving.warm_model import Bounds, WarmModel
from zipline_ssd.strategy.risk import Risk

# A search for a cap ends at a forecast between these shares of the budget.
_BAND = (0.97, 0.9999)
# Under a turnover limit the forecast hardly moves with the cap. So wide a band would admit very
# different portfolios, and the smallest change in the holdings would choose between them.
_NARROW_BAND = (0.984, 0.986)
_MOST_TRIALS = 12
_LEAST_CAP = 1e-5

# Stocks are chosen only if they can get this far under the budget, so that the weights have room.
_ROOM = 0.88
# While they cannot, they are chosen again under these shares of the first cap.
_RETREATS = (1.0, 0.7, 0.5, 0.3)
# Their first cap stops in this band, which leaves a little for exchanges to spend.
_BEFORE_EXCHANGES = (0.94, 0.96)
# The weakest subset decides the objective, so its cap is this many times that of the strong ones.
_FOR_THE_WEAKEST = 4.0

Solve = Callable[[Mandate], Solution]

_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class _Centre:
    """What the cap is measured from: the index, drawn to a feasible ``anchor`` if there is one.

    ``widths`` multiplies the cap, by stock.
    """

    index: np.ndarray
    anchor: np.ndarray | None = None
    widths: np.ndarray | float = 1.0

    def bounds(self, cap: float) -> Bounds:
        centre, caps = self.index, cap * self.widths
        if self.anchor is not None:
            # So that the anchor is well inside the bounds, however small the cap.
            centre = centre.clip(self.anchor - caps / 2, self.anchor + caps / 2)
        most = centre + caps
        if self.anchor is not None and cap <= _LEAST_CAP:
            most[self.anchor == 0] = 0.0  # Or every other stock could get a speck.
        return (centre - caps).clip(min=0), most

    def slack(self, cap: float, weights: np.ndarray) -> float:
        """By how much the cap can certainly fall before it touches ``weights``."""
        least, most = self.bounds(cap)
        room = np.minimum(most - weights, np.where(least > 0, weights - least, np.inf))
        return float((room / self.widths).min()) / (1.0 if self.anchor is None else 1.5)


class Budget:
    """The search within one ``budget``.

    ``solve`` gives proved optima, and ``unique`` says that they do not depend on the solver's path.
    """

    def __init__(
        self, risk: Risk, budget: float, instance: Instance, solve: Solve, unique: bool
    ) -> None:
        self._risk, self._budget, self._instance = risk, budget, instance
        self._solve, self._unique = solve, unique
        self._index = risk.index[: len(instance.assets)]
        # Active weights of this size, with a total of 1, would have about the forecast aimed at.
        self._typical_risk = typical = float(np.median(risk.specific_risk)) or 1.0
        self._first_cap = min(max((budget * sum(_BAND) / 2 / typical) ** 2, _LEAST_CAP), 1.0)

    def solve(self, mandate: Mandate, reach: MaxTurnover | None = None) -> Solution:
        """The optimum under the widest cap found whose forecast is within the budget.

        If the mandate puts the budget out of reach, it is the solution of least forecast found.

        Raises
        ------
        TooFarError
            If it is known early that the answer breaks ``reach``, which does not steer the search.
        """
        risk, instance = self._risk, self._instance
        # Whether a cap from the index can be met depends on the holdings. Taking it where it can
        # would make the answer jump where it just cannot.
        plain = self._unique and not (mandate.limits_holdings or mandate.limits(MaxTurnover))
        if plain and (found := self._around(_Centre(self._index), mandate)):
            return found
        anchor = closest_portfolio(risk, instance, mandate)
        if anchor is None:
            mandate = feasible_mandate(instance, mandate, relax_turnover=True, linear=False)
            anchor = closest_portfolio(risk, instance, mandate)
        unbudgeted = None
        if anchor is None:
            unbudgeted = self._solve(mandate)
            anchor = closest_portfolio(risk, instance, mandate, unbudgeted.weights.to_numpy() > 0)
            if anchor is None or self._is_within(unbudgeted):
                return unbudgeted
        centre = _Centre(self._index, anchor)
        if risk.forecast(anchor) < self._band(mandate)[0]:
            if mandate.limits_holdings:
                found = self._choosing_stocks(anchor, mandate, reach)
            else:
                found = self._around(centre, mandate)
            if found:
                return found
        closest = self._exactly(mandate, centre.bounds(_LEAST_CAP))
        return closest or unbudgeted or self._solve(mandate)

    def _around(self, centre: _Centre, mandate: Mandate) -> Solution | None:
        """A solution of a convex mandate within the budget, if a cap from ``centre`` gives one."""
        band, cap = self._band(mandate), self._first_cap
        if self._unique:
            model = WarmModel(self._instance, mandate)
            if not (widest := self._widest_cap(centre, cap, band, model.weights_within)):
                return None
            found = self._exactly(mandate, centre.bounds(widest))
            # Where optima tie, the proved one may be another.
            if self._is_within(found):
                return found
        solved: list[Solution] = []

        def weights_within(bounds: Bounds) -> np.ndarray | None:
            if solution := self._exactly(mandate, bounds):
                solved.append(solution)
            return solution.weights.to_numpy() if solution else None

        self._widest_cap(centre, cap, band, weights_within)
        return max(filter(self._is_within, solved), key=lambda each: each.objective, default=None)

    def _choosing_stocks(
        self, anchor: np.ndarray, mandate: Mandate, reach: MaxTurnover | None
    ) -> Solution | None:
        """Choose the stocks under a generous cap, and then fit a cap to those stocks."""
        instance, band = self._instance, self._band(mandate)
        centre, model = _Centre(self._index, anchor), WarmModel(instance, mandate)
        # A bet of this size on each holding would spend what the anchor leaves of the budget.
        unspent = self._budget**2 - self._risk.forecast(anchor) ** 2
        bets = min(float(np.count_nonzero(anchor)), 1 / self._first_cap)
        cap = min(math.sqrt(unspent / bets) / self._typical_risk, 1.0)
        unlimited, free = model.weights_within(centre.bounds(cap)), not mandate.limits(MaxTurnover)
        if unlimited is None:
            return None
        # Where the limits on holdings do not bind, or the budget does not, they change nothing.
        if not broken_holding_limit(mandate, unlimited):
            alone = self.solve(mandate.convex)
            if not broken_holding_limit(mandate, alone.weights.to_numpy()):
                return alone
        lax = self._risk.forecast(unlimited) < self._budget and centre.slack(cap, unlimited) > 1e-7
        if free and lax and self._is_within(alone := self._solve(mandate)):
            return alone
        if free:
            # Others would add little, and to rule them out shows early that the answer is far.
            model.candidates = (unlimited > 0) | (anchor > 0)
            if reach:
                _check_reach(reach, instance.assets[model.candidates])

        stocks, found = anchor > 0, None
        if chosen := self._stocks_that_can_track(model, anchor, cap):
            stocks = chosen.held
            if fitted := self._fit(model, chosen, cap, band):
                stocks, bounds = fitted
                found = self._exactly(model.holding_only(stocks), bounds)
        if not self._is_within(found):
            only = model.holding_only(stocks)
            closest = closest_portfolio(self._risk, instance, only)
            found = None if closest is None else self._around(_Centre(self._index, closest), only)
        if found is None:
            return None
        if broken := broken_holding_limit(mandate, found.weights.to_numpy()):
            raise SolverError(broken)
        return replace(found, bound=max(self._solve(mandate.convex).bound, found.objective))

    def _stocks_that_can_track(
        self, model: WarmModel, anchor: np.ndarray, cap: float
    ) -> Trial | None:
        """Good stocks under ``cap`` or a narrower one, of which some mix is within the budget."""

        def can_track(trial: Trial) -> bool:
            if self._fits(trial):
                return True
            closest = self._closest_of(model, trial)
            return closest is not None and self._risk.forecast(closest) < _ROOM * self._budget

        for share in _RETREATS:
            bounds = _Centre(self._index, anchor).bounds(share * cap)
            if (start := model.descended(bounds)) and can_track(start):
                return model.improved(bounds, start.held, can_track)
        return model.improved(bounds, anchor > 0, can_track)

    def _fit(
        self, model: WarmModel, chosen: Trial, cap: float, band: tuple[float, float]
    ) -> tuple[np.ndarray, Bounds] | None:
        """Bounds that keep ``chosen`` within the budget, and the best stocks found in them."""
        if (anchor := self._closest_of(model, chosen)) is None:
            return None
        at_anchor = self._instance.weakest_margins(anchor)
        shortfalls = (self._instance.margins(chosen.weights).min() - at_anchor).clip(min=0)
        weakness = shortfalls / max(shortfalls.max(), 1e-12)
        centre = _Centre(self._index, anchor, 1 + (_FOR_THE_WEAKEST - 1) * weakness)

        def widest(stocks: np.ndarray, cap: float, band: tuple[float, float]) -> float | None:
            return self._widest_cap(centre, cap, band, partial(model.weights_within, stocks=stocks))

        spare = (_BEFORE_EXCHANGES[0] * self._budget, _BEFORE_EXCHANGES[1] * self._budget)
        narrow = widest(chosen.held, min(cap, self._first_cap) / _FOR_THE_WEAKEST, spare)
        better = narrow and model.improved(centre.bounds(narrow), chosen.held, self._fits)
        if not (narrow and better):
            return None
        return better.held, centre.bounds(widest(better.held, narrow, band) or narrow)

    def _closest_of(self, model: WarmModel, trial: Trial) -> np.ndarray | None:
        return least_forecast(self._risk, model.program, trial.held, model.min_positions)

    def _band(self, mandate: Mandate) -> tuple[float, float]:
        enough, most = _NARROW_BAND if mandate.limits(MaxTurnover) else _BAND
        return enough * self._budget, most * self._budget

    def _fits(self, trial: Trial) -> bool:
        return trial.feasible and self._risk.forecast(trial.weights) <= _BAND[1] * self._budget

    def _is_within(self, solution: Solution | None) -> bool:
        return solution is not None and self._risk.forecast(solution.weights) <= self._budget

    def _exactly(self, mandate: Mandate, bounds: Bounds) -> Solution | None:
        """The proved optimum within ``bounds``."""
        least, most = bounds
        if least.any() or most.min() < 1:
            mandate = mandate.within(least, most)
        with suppress(InfeasibleError, SolverError):
            return self._solve(mandate)
        return None

    def _widest_cap(
        self,
        centre: _Centre,
        cap: float,
        band: tuple[float, float],
        weights_within: Callable[[Bounds], np.ndarray | None],
    ) -> float | None:
        """The secant method on logarithms, kept between the caps known to be narrow and wide."""
        (enough, most), aim = band, sum(band) / 2
        narrow, wide, slope = None, math.inf, 0.5
        before: tuple[float, float] | None = None
        for _ in range(_MOST_TRIALS):
            if (weights := weights_within(centre.bounds(cap))) is None:
                break
            forecast, slack = max(self._risk.forecast(weights), 1e-12), centre.slack(cap, weights)
            if forecast <= most:
                if slack > 1e-7 or cap >= 1:
                    return 1.0
                narrow = cap
                if forecast >= enough:
                    break
            else:
                wide = cap = max(cap - slack, _LEAST_CAP)
            if before and before[0] != cap:
                slope = math.log(forecast / before[1]) / math.log(cap / before[0])
            before = (cap, forecast)
            cap *= min(max((aim / forecast) ** (1 / min(max(slope, 0.02), 1.0)), 0.1), 10)
            if narrow and not narrow < cap < wide:
                cap = math.sqrt(narrow * wide)
            cap = min(max(cap, _LEAST_CAP), 1.0)
            if cap >= wide:
                break
        return narrow


class TooFarError(Exception):
    """The answer would take more turnover than the caller has."""


def _check_reach(reach: MaxTurnover, stocks: pd.Index) -> None:
    """Raise if every portfolio of ``stocks`` breaks the limit."""
    held = reach.holdings
    kept = min(held[held.index.isin(stocks)].sum(), 1.0)
    if (held.sum() + 1) / 2 - kept > reach.limit + FEASIBILITY:
        raise TooFarError


def closest_portfolio(
    risk: Risk, instance: Instance, mandate: Mandate, among: np.ndarray | None = None
) -> np.ndarray | None:
    """Its weights, or None if none was found. ``among`` marks the stocks that may be held.

    Limits on holdings are met by dropping the smallest positions, a part at a time, so under
    those it is near the least and not the least.
    """
    count, least = mandate.max_holdings, mandate.min_positions(len(instance.assets))
    program = Formulation(instance, mandate).program
    forced, allowed = program.lower[program.weights] > 0, program.upper[program.weights] > 0
    if among is not None:
        allowed &= among
    while (weights := least_forecast(risk, program, allowed)) is not None:
        allowed = (weights > 0) | forced
        excess = int(max(allowed.sum() - count, (allowed & (weights < least)).sum()))
        if not excess:
            return weights
        spare = np.flatnonzero(allowed & ~forced & ~_needed(instance, mandate, weights))
        if allowed.sum() <= count:
            spare = spare[weights[spare] < 0.75 * least[spare]]
        if not len(spare):
            fits = allowed.sum() <= count
            return least_forecast(risk, program, allowed, least) if fits else None
        allowed[spare[np.argsort(weights[spare], kind="stable")[: math.ceil(excess / 2)]]] = False
    return None


def _needed(instance: Instance, mandate: Mandate, weights: np.ndarray) -> np.ndarray:
    """The largest positions of each subset, as many as its lower bound takes."""
    cap = min((float(np.min(each.limit)) for each in mandate.limits(MaxWeight)), default=1.0)
    needed = np.zeros(len(weights), dtype=bool)
    for own, lower in zip(instance.members, mandate.lower, strict=True):
        needed[own[np.argsort(-weights[own], kind="stable")[: math.ceil(lower / cap)]]] = True
    return needed


def least_forecast(
    risk: Risk, program: Program, allowed: np.ndarray, least: np.ndarray | None = None
) -> np.ndarray | None:
    """Of the stocks ``allowed``, each at its weight in ``least`` or more; None if none was found.

    The variables are the program's, less the stocks left out, and the exposure to each factor.
    """
    lower, stocks = program.lower.copy(), program.weights[allowed]
    if least is not None:
        lower[stocks] = np.maximum(lower[stocks], least[allowed])
    kept = np.ones(len(lower), dtype=bool)
    kept[program.weights[~allowed]] = False
    place, lower, upper = np.where(kept, kept.cumsum() - 1, -1), lower[kept], program.upper[kept]
    size, factors, columns = len(lower), len(risk.loadings), np.flatnonzero(allowed)

    # In percent, which suits the solver's tolerances. The margins, unused here, are held at 0.
    squares, slopes = np.append(np.zeros(size), np.ones(factors)), np.zeros(size + factors)
    squares[place[[*program.margins, program.worst, program.total]]] = 1.0
    squares[place[stocks]] = np.square(100 * risk.specific_risk[columns])
    slopes[place[stocks]] = -squares[place[stocks]] * risk.index[columns]
    exposures = np.hstack([np.zeros((factors, size)), -np.eye(factors)])
    exposures[:, place[stocks]] = 100 * risk.loadings[:, columns]

    limits = WorkingRows(program, conic=not program.is_linear, rotate=False)
    ((rows, places, values),), rhs = limits.over(place)
    floored, capped = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    each = sparse.eye_array(size, size + factors, format="csr")
    blocks = [
        sparse.csr_array((values, (rows, places)), shape=(len(rhs), size + factors)),
        sparse.csr_array(exposures),
        -each[floored],
        each[capped],
    ]
    ends = np.concatenate([rhs, 100 * risk.loadings @ risk.index, -lower[floored], upper[capped]])
    bounds = clarabel.NonnegativeConeT(len(floored) + len(capped))
    cones = [*limits.cones, clarabel.ZeroConeT(factors), bounds]
    curvature = sparse.diags_array(squares, format="csc")
    problem = (curvature, slopes, sparse.vstack(blocks).tocsc(), ends, cones)
    result = run(problem, settings_for(1e-9, careful=True))
    if str(result.status) not in ("Solved", "AlmostSolved"):
        return None
    weights = np.zeros(len(allowed))
    weights[allowed] = np.array(result.x)[place[stocks]]
    return np.where(weights > _NOISE, weights, 0.0)
