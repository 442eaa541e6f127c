"""Which sets of stocks a count and a minimum position allow, and the best portfolio of each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from zipline_ssd.errors import InfeasibleError, SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import (
    Mandate,
    MaxHoldings,
    MinPosition,
    percent,
    rounded_down,
    rounded_up,
)
from zipline_ssd.model.solving.cutting_plane import CuttingPlane, Goal, likely_holdings
from zipline_ssd.model.solving.formulation import Program
from zipline_ssd.model.solving.infeasibility import ROUNDING
from zipline_ssd.model.solving.masters import MasterInfeasibleError
from zipline_ssd.text import counted, some_of

# One objective stands for both stages: the worst margin, and this much of the sum of the margins.
_SHARE_OF_TOTAL = 1e-3
# What it pays for each unit by which a conic limit is missed: far more than that could gain.
_PRICE_OF_EXCESS = 1e3
_NO_EXCESS = 1e-9
_NO_WEIGHT = 1e-7


class Rules:
    """Which sets of stocks might be held. A set is a mask over the assets.

    Attributes
    ----------
    floors, caps
        The range of each asset's weight if it is held. The cap is 0 if it cannot be.
    forced
        The assets that a limit obliges the portfolio to hold.
    groups
        A mask a row: the whole portfolio, then each subset.
    fewest, most
        How many stocks each of ``groups`` can hold.

    Raises
    ------
    InfeasibleError
        If sums show that there is no such set.
    """

    def __init__(self, instance: Instance, mandate: Mandate, program: Program) -> None:
        self._instance, self._count = instance, mandate.max_holdings
        self._the_minimum = MinPosition(mandate.min_position)._described()
        self._lower, self._upper = np.append(1.0, mandate.lower), np.append(1.0, mandate.upper)
        self._disjoint = instance.subset_counts.max() <= 1
        whole = np.ones(len(instance.assets), dtype=bool)
        self.groups = np.vstack([whole, instance.membership.toarray() > 0])
        lower, upper = program.lower[program.weights], program.upper[program.weights].clip(0, 1)
        self._least = mandate.min_positions(len(lower))
        floors = np.maximum(lower, self._least)
        self.forced = lower > 0
        self.caps = np.where(floors <= upper + ROUNDING, upper, 0.0)
        self.floors = np.minimum(floors, self.caps)
        self._check_stocks()
        ranges = np.array([self._range_of(group) for group in range(len(self.groups))])
        self.fewest, self.most = ranges.T
        self._check_totals()
        self.most[0] = min(self.most[0], self._count)

    def crowded(self, held: np.ndarray) -> np.ndarray:
        """The stocks of ``held`` that are in the first group with too many, subsets first."""
        over = np.flatnonzero(self._counts(held) > self.most)
        return held & self.groups[over[-1]] if len(over) else np.zeros_like(held)

    def surplus(self, held: np.ndarray, group: int = 0) -> int:
        """How many more stocks ``held`` has than the group may; by default, the portfolio."""
        return int(self.groups[group, held].sum() - self.most[group])

    def is_full(self, held: np.ndarray, assets: np.ndarray) -> bool:
        """Whether each of ``assets`` is in a subset that has no room for another stock."""
        full = (self._counts(held) >= self.most)[1:]
        return bool(self.groups[1:][full].any(axis=0)[assets].all())

    def removable(self, held: np.ndarray) -> np.ndarray:
        """The stocks that ``held`` might do without."""
        bare = self._counts(held) <= self.fewest
        return held & ~self.forced & ~self.groups[bare].any(axis=0)

    def addable(self, held: np.ndarray) -> np.ndarray:
        """The stocks that might join ``held``, leaving room for those that subsets still need."""
        counts = self._counts(held)
        addable = (self.caps > 0) & ~held & ~self.groups[counts >= self.most].any(axis=0)
        lacking = (self.fewest - counts)[1:].clip(min=0)
        if self._disjoint and counts[0] + lacking.sum() >= self.most[0]:
            addable &= self.groups[1:][lacking > 0].any(axis=0)
        return addable

    def _counts(self, held: np.ndarray) -> np.ndarray:
        return self.groups[:, held].sum(axis=1)

    def _check_stocks(self) -> None:
        squeezed = self._instance.assets[self.forced & (self.caps == 0)]
        if len(squeezed):
            raise InfeasibleError(
                f"No such portfolio exists: other limits oblige it to hold {some_of(squeezed)}, "
                f"but below {self._the_minimum}. Reduce that, or loosen those limits."
            )
        if (forced := self.forced.sum()) > self._count:
            raise InfeasibleError(
                f"No such portfolio exists: other limits, such as MaxActiveWeight, oblige it to "
                f"hold {counted(forced, 'stock')} ({some_of(self._instance.assets[self.forced])})"
                f". {self._raise_count(forced)}, or loosen those limits."
            )

    def _range_of(self, group: int) -> tuple[int, int]:
        """The fewest stocks that can fill the group's lower bound, and the most that fit."""
        members, lower, upper = self.groups[group], self._lower[group], self._upper[group]
        forced, free = members & self.forced, members & ~self.forced & (self.caps > 0)
        filled = np.append(self.caps[forced].sum(), np.sort(self.caps[free])[::-1]).cumsum()
        taken = np.append(self.floors[forced].sum(), np.sort(self.floors[free])).cumsum()
        fewest = int(forced.sum() + (filled < lower - ROUNDING).sum())
        most = int(forced.sum() + (taken <= upper + ROUNDING).sum() - 1)
        name = self._instance.subset_names[group - 1] if group else "the portfolio"
        if filled[-1] < lower - ROUNDING:
            raise InfeasibleError(
                f"No such portfolio exists: {name} must weigh {percent(lower)}, and its stocks "
                f"whose caps reach {self._the_minimum} fill only {percent(filled[-1])}. Reduce "
                "that minimum, or raise the caps."
            )
        if taken[0] > upper + ROUNDING:
            raise InfeasibleError(
                f"No such portfolio exists: {name} may weigh at most {percent(upper)}, but with "
                f"{self._the_minimum} the stocks that it must hold weigh "
                f"{percent(rounded_up(taken[0]))}. Reduce that minimum, or loosen the limits that "
                "force them in."
            )
        if fewest > most:
            raise InfeasibleError(
                f"No such portfolio exists: {name} needs {counted(fewest, 'stock')} to weigh "
                f"{percent(lower)}, and may weigh at most {percent(upper)}, which is too little "
                f"for that many at {self._the_minimum}. Reduce that minimum to "
                f"{percent(rounded_down(upper / fewest))} or less, or loosen the bounds and caps."
            )
        return fewest, most

    def _check_totals(self) -> None:
        needs = self.fewest[1:]
        if self._disjoint and needs.sum() > max(self._count, self.fewest[0] - 1):
            names = self._instance.subset_names[needs > 0]
            if needs.max() == 1:
                reason = f"{len(names)} subsets each need a stock for their lower bound"
            else:
                each = (f"{name} {n}" for name, n in zip(names, needs[needs > 0], strict=True))
                reason = (
                    f"under the caps, the subsets' lower bounds need {needs.sum()} stocks "
                    f"({some_of(each, 12)})"
                )
            raise InfeasibleError(
                f"No such portfolio exists: {reason}. {self._raise_count(needs.sum())}, or let "
                "some subsets have a lower bound of 0."
            )
        if self.fewest[0] > self._count:
            filled = np.sort(self.caps)[-self._count :].sum()
            raise InfeasibleError(
                f"No such portfolio exists: under the caps, {counted(self._count, 'stock')} cannot "
                f"fill it, for it takes {self.fewest[0]}. {self._raise_count(self.fewest[0])}, or "
                f"raise the caps, of which the {self._count} largest sum to {percent(filled)}."
            )
        least = np.maximum(self._lower[1:], needs * self._least.min()).sum()
        if self._disjoint and least > 1 + ROUNDING:
            raise InfeasibleError(
                f"No such portfolio exists: with {self._the_minimum}, the subsets that have a "
                f"lower bound weigh at least {percent(rounded_up(least))} together. Reduce that "
                "minimum, or those bounds."
            )

    def _raise_count(self, needed: int) -> str:
        return f"Raise {MaxHoldings(self._count)._described()} to at least {needed}"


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
