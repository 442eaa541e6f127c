"""Keeping to a tracking budget, by a search on one cap on every stock's active weight.

An optimiser that sees a risk model finds its blind spots, and then strays twice as far as it was
asked to. A cap does not see the model, so the forecast stays sound and the problem linear.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from zipline_ssd.errors import InfeasibleError, SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import MaxTurnover
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.solving.infeasibility import feasible_mandate
from zipline_ssd.model.solving.warm_model import WarmModel
from zipline_ssd.strategy.index.closest import closest_portfolio
from zipline_ssd.strategy.index.risk import Risk

# The search ends at a forecast between these shares of the budget.
_BAND = (0.97, 0.9999)
# Under a turnover limit the forecast hardly moves with the cap. So wide a band would admit very
# different portfolios, and the smallest change in the holdings would choose between them.
_NARROW_BAND = (0.984, 0.986)
_MOST_TRIALS = 12
_LEAST_CAP = 1e-5

Bounds = tuple[np.ndarray, np.ndarray]
Solve = Callable[[Mandate], Solution]


@dataclass(frozen=True, eq=False)
class _Centre:
    """What the cap is measured from: the index, drawn to a feasible ``anchor`` if there is one."""

    index: np.ndarray
    anchor: np.ndarray | None = None

    def bounds(self, cap: float) -> Bounds:
        centre = self.index
        if self.anchor is not None:
            # So that the anchor is well inside the bounds, however small the cap.
            centre = centre.clip(self.anchor - cap / 2, self.anchor + cap / 2)
        most = centre + cap
        if self.anchor is not None and cap <= _LEAST_CAP:
            most[self.anchor == 0] = 0.0  # Or every other stock could get a speck.
        return (centre - cap).clip(min=0), most


def within_budget(
    risk: Risk, budget: float, instance: Instance, mandate: Mandate, solve: Solve, unique: bool
) -> Solution:
    """The optimum under the widest cap found whose forecast is within ``budget``.

    If the mandate puts the budget out of reach, it is the solution with the least forecast found.
    ``unique`` says that the optimum does not depend on the solver's path.
    """
    from_holdings = bool(mandate.limits(MaxTurnover))
    band = _NARROW_BAND if from_holdings else _BAND
    search = _Search(risk, budget, band, instance, solve)
    index = risk.index[: len(instance.assets)]
    warm = unique and not mandate.limits_holdings
    # Whether a cap from the index can be reached depends on the holdings. Taking it where it can
    # would make the answer jump where it just cannot.
    if warm and not from_holdings and (found := search.around(_Centre(index), mandate, warm)):
        return found
    mandate = feasible_mandate(instance, mandate, relax_turnover=True, linear=False)
    anchor = closest_portfolio(risk, instance, mandate)
    if anchor is None:
        search.solved.append(free := solve(mandate))
        anchor = closest_portfolio(risk, instance, mandate, free.weights.to_numpy() > 0)
    if anchor is not None:
        centre = _Centre(index, anchor)
        reachable = risk.forecast(anchor) < band[0] * budget
        if reachable and (found := search.around(centre, mandate, warm)):
            return found
        search.exactly(mandate, centre.bounds(_LEAST_CAP))
    return min(search.solved or [solve(mandate)], key=lambda each: risk.forecast(each.weights))


class _Search:
    def __init__(
        self, risk: Risk, budget: float, band: tuple[float, float], instance: Instance, solve: Solve
    ) -> None:
        self._enough, self._most = budget * band[0], budget * band[1]
        self._risk, self._budget, self._instance, self._solve = risk, budget, instance, solve
        self._models: dict[Mandate, WarmModel] = {}
        self.solved: list[Solution] = []

    def exactly(self, mandate: Mandate, bounds: Bounds) -> Solution | None:
        """The proved optimum within ``bounds``, which is also kept in ``solved``."""
        least, most = bounds
        if least.any() or most.min() < 1:
            mandate = mandate.adding(lambda weights: [weights >= least, weights <= most])
        with suppress(InfeasibleError, SolverError):
            self.solved.append(self._solve(mandate))
            return self.solved[-1]
        return None

    def around(self, centre: _Centre, mandate: Mandate, warm: bool) -> Solution | None:
        """A solution within the budget, if a cap from ``centre`` gives one."""
        if warm:
            if mandate not in self._models:
                self._models[mandate] = WarmModel(self._instance, mandate, centre.index)
            model = self._models[mandate]
            cap = self._widest_cap(centre, lambda bounds: model.weights_within(*bounds))
            if cap is None:
                return None
            found = self.exactly(mandate, centre.bounds(cap))
            # Where optima tie, the proved one may be another.
            if found and self._risk.forecast(found.weights) <= self._budget:
                return found

        def weights_within(bounds: Bounds) -> np.ndarray | None:
            solution = self.exactly(mandate, bounds)
            return solution.weights.to_numpy() if solution else None

        self._widest_cap(centre, weights_within)
        within = [each for each in self.solved if self._risk.forecast(each.weights) <= self._budget]
        return max(within, key=lambda each: each.objective, default=None)

    def _widest_cap(
        self, centre: _Centre, weights_within: Callable[[Bounds], np.ndarray | None]
    ) -> float | None:
        """The secant method on logarithms, kept between the caps known to be narrow and wide."""
        aim = (self._enough + self._most) / 2
        # Active weights of this size, with a total of 1, would have about that forecast.
        cap = min(max((aim / (float(np.median(self._risk.own)) or 1.0)) ** 2, _LEAST_CAP), 1.0)
        narrow, wide, slope = None, math.inf, 0.5
        before: tuple[float, float] | None = None
        for _ in range(_MOST_TRIALS):
            least, most = centre.bounds(cap)
            if (weights := weights_within((least, most))) is None:
                break
            forecast = max(self._risk.forecast(weights), 1e-12)
            slack = np.minimum(most - weights, np.where(least > 0, weights - least, 1.0)).min()
            if forecast <= self._most:
                if slack > 1e-7 or cap >= 1:
                    return 1.0
                narrow = cap
                if forecast >= self._enough:
                    break
            else:
                wide = cap = max(cap - slack, _LEAST_CAP)
            if before and before[0] != cap:
                slope = math.log(forecast / before[1]) / math.log(cap / before[0])
            before = (cap, forecast)
            cap *= min(max((aim / forecast) ** (1 / min(max(slope, 0.1), 1.0)), 0.1), 10)
            if narrow and not narrow < cap < wide:
                cap = math.sqrt(narrow * wide)
            cap = min(max(cap, _LEAST_CAP), 1.0)
            if cap >= wide:
                break
        return narrow
