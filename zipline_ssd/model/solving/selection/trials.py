"""Solving the convex model again and again, for one set of stocks after another."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from zipline_ssd.errors import SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.solving.cutting_plane import CuttingPlane, Goal, likely_holdings
from zipline_ssd.model.solving.formulation import Program
from zipline_ssd.model.solving.masters.master import MasterInfeasibleError
from zipline_ssd.model.solving.selection.rules import Rules

# One objective stands for both stages: the worst margin, and this much of the sum of the margins.
_SHARE_OF_TOTAL = 1e-3
# What it pays for each unit by which a conic limit is missed: far more than that could gain.
_PRICE_OF_EXCESS = 1e3
_NO_EXCESS = 1e-9
_NO_WEIGHT = 1e-7


@dataclass(frozen=True, eq=False)
class Trial:
    """The best portfolio of some stocks, its value, and by how much it misses conic limits."""

    weights: np.ndarray
    held: np.ndarray
    value: float
    excess: float

    @property
    def feasible(self) -> bool:
        return self.excess <= _NO_EXCESS


class Trials:
    """One warm cutting plane, whose cuts serve every set of stocks.

    Conic limits may be missed at a price. That shows a search the way to the stocks that meet
    them, where a bare "infeasible" would show none.

    Attributes
    ----------
    merit, worst, within_limits
        The aims: both stages at once, the first stage, and no excess. Values are in the units of
        ``instance.scale``.
    least_within_limits
        No portfolio that meets the limits has so low a value for the last aim.
    """

    def __init__(self, instance: Instance, program: Program, rules: Rules, solver: str) -> None:
        self.instance, self.rules, self.linear = instance, rules, program.is_linear
        self._program = program = program if self.linear else _with_excess(program)
        start = np.full(len(instance.assets), 1 / len(instance.assets))
        self._plane = CuttingPlane(program, instance, solver, start, likely_holdings(instance))
        penalty = np.zeros(len(program.lower))
        penalty[-1] = 0.0 if self.linear else _PRICE_OF_EXCESS
        worst, total = Goal.worst_margin(program), Goal.total_margin(program)
        self.worst = replace(worst, objective=worst.objective - penalty)
        self.merit = replace(
            total, objective=self.worst.objective + _SHARE_OF_TOTAL * total.objective
        )
        self.within_limits = replace(
            worst, objective=1e-6 * worst.objective - penalty / _PRICE_OF_EXCESS
        )
        moves = np.abs(instance.returns).max() + max(each.largest_move for each in instance.tails)
        self._below_any_margin = -(moves * instance.scale + 1)
        self.least_within_limits = 1e-6 * self._below_any_margin

    @property
    def rounds(self) -> int:
        return self._plane.rounds

    def margin_alone(self, margin: int) -> Goal:
        """The aim of one margin. It bounds the worst, and needs no cuts for the others."""
        columns = self._program.margins
        objective, upper = self.worst.objective.copy(), self.worst.upper.copy()
        objective[self._program.worst], objective[columns[margin]] = 0.0, 1.0
        upper[np.delete(columns, margin)] = self._below_any_margin
        return replace(self.merit, objective=objective, upper=upper)

    def of(self, chosen: np.ndarray, to_beat: float = -np.inf) -> Trial | None:
        """The merit of holding just the stocks ``chosen``, each at its floor or more."""
        return self.attempt(chosen, chosen, to_beat)

    def attempt(
        self, allowed: np.ndarray, required: np.ndarray, to_beat: float = -np.inf
    ) -> Trial | None:
        """As ``solve`` for the merit, but a solver's failure only costs this one candidate."""
        try:
            return self.solve(self.merit, allowed, required, to_beat)
        except SolverError:
            return None

    def solve(
        self, aim: Goal, allowed: np.ndarray, required: np.ndarray, to_beat: float = -np.inf
    ) -> Trial | None:
        """The best of the ``allowed`` stocks, with those ``required`` at their floors or more.

        None proves that no such portfolio has a value above ``to_beat``.
        """
        rules, columns = self.rules, self._program.weights
        required = required | rules.forced
        lower, upper = aim.lower.copy(), aim.upper.copy()
        lower[columns] = np.where(required, rules.floors, 0.0)
        upper[columns] = np.where(allowed | required, rules.caps, 0.0)
        goal = replace(aim, lower=lower, upper=upper)
        try:
            point = self._plane.maximise(goal, exact=True, cutoff=to_beat)
        except MasterInfeasibleError:
            return None
        if point.bound <= to_beat:
            return None
        weights = point.x[columns]
        held = (weights > _NO_WEIGHT) | (lower[columns] > 0)
        return Trial(weights, held, point.bound, 0.0 if self.linear else point.x[-1])

    def too_small(self, trial: Trial) -> np.ndarray:
        """The stocks that ``trial`` holds below their floors."""
        return trial.held & (trial.weights < self.rules.floors - _NO_WEIGHT)


def _with_excess(program: Program) -> Program:
    """``program`` with a last column, which widens every second-order cone."""
    sizes = np.array(program.dims.soc, dtype=int)
    widening = np.zeros((len(program.rhs), 1))
    widening[program.equalities + program.inequalities + sizes.cumsum() - sizes] = -1.0
    return replace(
        program,
        matrix=sparse.csr_array(sparse.hstack([program.matrix, sparse.csr_array(widening)])),
        lower=np.append(program.lower, 0.0),
        upper=np.append(program.upper, np.inf),
    )
