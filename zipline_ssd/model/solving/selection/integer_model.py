"""The bounds and linear limits as a mixed-integer model. Without margins, it is an easy one."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import MaxTurnover
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solving.formulation import Formulation
from zipline_ssd.model.solving.selection.rules import Rules

# A limit on nodes, unlike one on time, gives the same answer on every run.
_OPTIONS = {"mip_max_nodes": 500, "mip_feasibility_tolerance": 1e-9, "mip_abs_gap": 1e-9}


@dataclass(frozen=True, eq=False)
class IntegerAnswer:
    """The stocks ``chosen``, or None; ``proved`` if none are better, or none will do."""

    chosen: np.ndarray | None
    value: float
    proved: bool


class IntegerModel:
    """It leaves out conic limits: what it refuses is infeasible, and what it finds may be."""

    def __init__(self, instance: Instance, mandate: Mandate, rules: Rules) -> None:
        self._instance, self._rules = instance, rules
        # The compiled rows are free of a user's units, which the solver's tolerances may not suit.
        program = Formulation(instance, mandate).program
        x = cp.Variable(len(program.lower), bounds=[program.lower, program.upper])
        equations, rows = program.equalities, program.equalities + program.inequalities
        self._weights = weights = x[program.weights]
        self._held = held = cp.Variable(len(instance.assets), boolean=True)
        in_groups = rules.groups.astype(float) @ held
        self._constraints = [
            program.matrix[:equations] @ x == program.rhs[:equations],
            program.matrix[:rows] @ x <= program.rhs[:rows],
            weights >= cp.multiply(rules.floors, held),
            weights <= cp.multiply(rules.caps, held),
            in_groups >= rules.fewest,
        ]
        self._within_count = in_groups <= rules.most

    def most_like(self, weights: np.ndarray) -> IntegerAnswer:
        """Stocks that will do, and that have much of ``weights``."""
        return self._minimise(-weights @ self._held, [self._within_count], gap=0.05)

    def fewest_stocks(self) -> IntegerAnswer:
        """The fewest that will do, whatever the limit on their number."""
        return self._minimise(cp.sum(self._held), [], gap=0.0)

    def least_turnover(self, limit: MaxTurnover) -> IntegerAnswer:
        """The stocks that take the least trading to reach from the holdings of ``limit``."""
        before = limit.holdings.reindex(self._instance.assets, fill_value=0.0).to_numpy()
        kept = cp.Variable(len(before), nonneg=True)
        top_ups = (self._rules.floors - before).clip(min=0)
        # Tying what is kept to the choice of each stock leaves little to branch on.
        links = [
            kept <= cp.multiply(before, self._held),
            kept + cp.multiply(top_ups, self._held) <= self._weights,
        ]
        turnover = (1 + limit.holdings.sum()) / 2 - cp.sum(kept)
        return self._minimise(turnover, [self._within_count, *links], gap=0.0)

    def _minimise(
        self, objective: cp.Expression, more: list[cp.Constraint], gap: float
    ) -> IntegerAnswer:
        problem = cp.Problem(cp.Minimize(objective), self._constraints + more)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.HIGHS, mip_rel_gap=gap, **_OPTIONS)
        except cp.SolverError:
            return IntegerAnswer(None, np.inf, proved=False)
        if problem.status not in cp.settings.SOLUTION_PRESENT:
            return IntegerAnswer(None, np.inf, proved=problem.status in cp.settings.INF_OR_UNB)
        chosen = np.asarray(self._held.value) > 0.5
        if not chosen.any():
            return IntegerAnswer(None, np.inf, proved=False)
        return IntegerAnswer(chosen, float(problem.value), proved=problem.status == cp.OPTIMAL)
