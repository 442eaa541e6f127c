"""The cutting plane of sections 3.1 and 4.1 of the paper, on one pool of cuts."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from zipline_ssd.errors import SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.solving.formulation import Program
from zipline_ssd.model.solving.masters import (
    ClarabelMaster,
    HighsMaster,
    Master,
    MasterInfeasibleError,
    MasterPoint,
)
from zipline_ssd.model.tails import Margins

MASTERS: dict[str, type[Master]] = {"clarabel": ClarabelMaster, "highs": HighsMaster}
MOST_ROUNDS = 1000

# In the master's units, where a typical return is 10: about 2e-11 of a daily return.
TOLERANCE = 1e-8

# The master's optimum jumps about. Cuts at these steps towards it from the best point so far lie
# nearer the true optimum, and save rounds.
_STEPS = np.array([1.0, 0.5, 0.2])[:, None]

# Until the master overstates no margin by more than this, solving it roughly finds as good cuts.
_NEARLY_THERE = 0.02

# A weight below this is solver noise, unless the optimum cannot do without it.
FAINT_WEIGHT = 1e-6

# A cut is dropped after so many rounds in a row with this much slack.
_PATIENCE = 2
_MOST_PATIENCE = _PATIENCE * 4**10
_SLACK = 1e-5
_MOST_PER_CURVE = 6


@dataclass(frozen=True)
class Goal:
    """Maximise ``objective @ x`` within bounds, until each margin truly reaches its entry of x.

    ``claims`` gives those entries: one column for all margins, or one each. Without ``conic``,
    conic constraints are left out.
    """

    objective: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    claims: int | np.ndarray
    conic: bool = True

    @classmethod
    def worst_margin(cls, program: Program) -> "Goal":
        return cls._of_column(program, program.worst, program.worst)

    @classmethod
    def total_margin(cls, program: Program) -> "Goal":
        return cls._of_column(program, program.total, program.margins)

    @classmethod
    def _of_column(cls, program: Program, column: int, claims: int | np.ndarray) -> "Goal":
        objective = np.zeros(len(program.lower))
        objective[column] = 1.0
        return cls(objective, program.lower, program.upper, claims)

    def with_floor(self, column: int, floor: float) -> "Goal":
        lower = self.lower.copy()
        lower[column] = floor
        return replace(self, lower=lower)


class CuttingPlane:
    """A master problem that gains cuts until it agrees with the true margins.

    The first cuts are those at the weights ``start``; ``favourites`` are assets to try first.
    """

    def __init__(
        self,
        program: Program,
        instance: Instance,
        solver: str,
        start: np.ndarray,
        favourites: np.ndarray,
    ) -> None:
        self.program = program
        self.rounds = 0
        widest = max(len(tails.columns) for tails in instance.tails)
        blocks = np.full((len(instance.tails), widest), -1)
        for block, tails in zip(blocks, instance.tails, strict=True):
            block[: len(tails.columns)] = program.weights[tails.columns]
        self._master = MASTERS[solver](program, blocks)
        self._master.suggest(program.weights[favourites])
        self._pool = CutPool(self._master, instance.margins, instance.scale)
        self._margins, self._scale = instance.margins, instance.scale
        self._centres = self._margins.outcomes(start)
        first = self._centres[:, None]
        self._pool.add_below(first, self._margins.curves(first), np.full(len(first), np.inf))

    def maximise(self, goal: Goal, exact: bool = False, cutoff: float = -np.inf) -> MasterPoint:
        """The optimum of ``goal`` over all cuts, found with the few that matter.

        It stops early, at a point that is not optimal, once the bound is below ``cutoff``.
        """
        self._aim(goal)
        for _ in range(MOST_ROUNDS):
            self.rounds += 1
            point = self._master.solve(exact)
            if point.bound < cutoff:
                return point
            overstated = self._cut_off(point, goal)
            if point.final and not overstated:
                return point
            exact = exact or overstated < _NEARLY_THERE
        raise SolverError(f"The cutting plane did not converge in {MOST_ROUNDS} rounds.")

    def approach(self, goal: Goal, most_rounds: int) -> None:
        """Gather the cuts and assets that matter near the optimum of ``goal``, by rough rounds."""
        self._aim(goal)
        for _ in range(most_rounds):
            self.rounds += 1
            if self._cut_off(self._master.solve(exact=False), goal) < _NEARLY_THERE / 10:
                return

    def _aim(self, goal: Goal) -> None:
        self._master.aim(goal.objective, goal.lower, goal.upper, goal.conic)
        self._best = np.full(len(self._centres), -np.inf)

    def _cut_off(self, point: MasterPoint, goal: Goal) -> float:
        """Add the cuts that ``point`` violates, and return the most that it overstates a margin.

        That is 0 if no cut is new. Any that it still violates show the solver's accuracy, and the
        final check decides whether that is good enough.
        """
        latest = self._margins.outcomes(point.x[self.program.weights])
        probes = _STEPS * latest[:, None] + (1 - _STEPS) * self._centres[:, None]
        curves = self._margins.curves(probes) * self._scale
        margins = curves.min(axis=2)
        claimed = point.x[goal.claims] - TOLERANCE
        short = margins[:, 0] < claimed
        if point.final and not short.any():
            return 0.0
        highest = margins.max(axis=1)
        improved = np.flatnonzero(highest > self._best)
        self._centres[improved] = probes[improved, margins[improved].argmax(axis=1)]
        self._best = np.maximum(self._best, highest)
        self._pool.drop_idle(point.cut_slacks)
        added = self._pool.add_below(probes, curves, np.where(short, claimed, -np.inf))
        return float((claimed - margins[:, 0]).max()) if added else 0.0

    def clean_weights(
        self,
        goal: Goal,
        point: MasterPoint,
        negligible: float = 1e-11,
        most_lost: float = 100 * TOLERANCE,
    ) -> np.ndarray:
        """The weights of an optimum of ``goal``, without solver noise.

        Rounding faint weights to zero would break bounds and limits, so unless their sum is
        ``negligible`` the problem is solved again without those assets. They stay if that loses
        more gain than ``most_lost``.
        """
        columns, optimum = self.program.weights, point.bound
        with suppress(MasterInfeasibleError, SolverError):
            for _ in range(3):
                weights = point.x[columns]
                faint = (weights < FAINT_WEIGHT) & (goal.lower[columns] <= 0)
                if np.abs(weights[faint]).sum() <= negligible:
                    break
                upper = goal.upper.copy()
                upper[columns[faint]] = 0.0
                goal = replace(goal, upper=upper)
                without = self.maximise(goal, exact=True)
                if without.bound < optimum - most_lost:
                    break
                point = without
        weights = point.x[columns]
        # Even if that failed, weights this small move no bound by as much as it is checked to.
        return np.where(weights > max(negligible, 1e-10), weights, 0.0)


def likely_holdings(instance: Instance, scores: np.ndarray | None = None) -> np.ndarray:
    """A first guess at the assets that will be held: by default, those with high Sharpe ratios.

    It affects only the speed, and which optimum is found where there are several.
    """
    if scores is None:
        scores = instance.returns.mean(axis=0) / (instance.returns.std(axis=0) + 1e-12)
    groups = [(tails.columns, 18) for tails in instance.tails]
    groups += [(columns, 4) for columns in instance.members]
    return np.concatenate([own[np.argsort(-scores[own])[:count]] for own, count in groups])


class CutPool:
    """The cuts of all margins in one master problem, in units of ``scale``."""

    def __init__(self, master: Master, margins: Margins, scale: float) -> None:
        self._master, self._tails = master, margins.tails
        self._benchmark_sums, self._factors = margins.benchmark_sums, scale / margins.divisors
        # A set of scenarios is known by the sum of its members' random tags.
        self._tags = np.random.default_rng(0).integers(2**63, size=self._benchmark_sums.shape)
        self._keys: list[int] = []
        self._patience_on_return: dict[int, int] = {}
        self._groups = self._rounds_left = self._patience = np.empty(0, dtype=int)

    def add_below(self, outcomes: np.ndarray, curves: np.ndarray, levels: np.ndarray) -> int:
        """Add the cuts at the deepest local minima under ``levels``; return how many were new.

        Cuts at neighbouring tail sizes differ by one scenario, so the others would add little.
        """
        short = np.flatnonzero(levels > -np.inf)
        curves = curves[short]
        wanted = curves < levels[short, None, None]
        wanted[..., 1:] &= curves[..., 1:] < curves[..., :-1]
        wanted[..., :-1] &= curves[..., :-1] <= curves[..., 1:]
        if curves.shape[2] > _MOST_PER_CURVE:
            depths = np.where(wanted, curves, np.inf)
            wanted &= (
                depths <= np.partition(depths, _MOST_PER_CURVE - 1)[..., _MOST_PER_CURVE - 1, None]
            )
        places, points, lasts = wanted.nonzero()
        groups, orders = short[places], outcomes[short, :, :-1].argsort()
        keys = self._tags[short[:, None, None], orders].cumsum(axis=2)[wanted].tolist()
        new = dict(zip(keys, range(len(keys)), strict=True))
        for present in new.keys() & self._keys:
            del new[present]
        if not new:
            return 0
        picked = np.fromiter(new.values(), dtype=int)
        groups, lasts, orders = (
            groups[picked],
            lasts[picked],
            orders[places[picked], points[picked]],
        )
        chosen = np.empty(orders.shape)
        chosen[np.arange(len(lasts))[:, None], orders] = (
            np.arange(orders.shape[1]) <= lasts[:, None]
        )
        index_sums = self._benchmark_sums[groups, lasts, None]
        rows = np.zeros((len(groups), self._master.blocks.shape[1]))
        # The cuts are in the order of their margins.
        ends = groups.searchsorted(np.arange(len(self._tails) + 1)).tolist()
        for tails, first, end in zip(self._tails, ends, ends[1:], strict=False):
            if first < end:
                sums = chosen[first:end] @ tails.returns
                rows[first:end, : len(tails.columns)] = sums - index_sums[first:end]
        self._master.add_cuts(groups, rows * self._factors[lasts, None])
        patience = np.array([self._patience_on_return.get(key, _PATIENCE) for key in new])
        self._keys += new
        self._groups = np.concatenate([self._groups, groups])
        self._patience = np.concatenate([self._patience, patience])
        self._rounds_left = np.concatenate([self._rounds_left, patience])
        return len(new)

    def drop_idle(self, slacks: np.ndarray) -> None:
        """Drop the cuts that have been slack for some rounds, given this round's slacks."""
        # Each margin keeps its tightest cut, without which it would be unbounded.
        least = np.full(len(self._tails), np.inf)
        np.minimum.at(least, self._groups, slacks)
        idle = slacks > least[self._groups] + _SLACK
        self._rounds_left = np.where(idle, self._rounds_left - 1, self._patience)
        kept = self._rounds_left > 0
        if kept.all():
            return
        keys = np.array(self._keys)
        # A cut that comes back stays longer each time, so the rounds cannot go in a circle.
        longer = np.minimum(4 * self._patience[~kept], _MOST_PATIENCE)
        self._patience_on_return.update(zip(keys[~kept].tolist(), longer.tolist(), strict=True))
        self._keys, self._groups = keys[kept].tolist(), self._groups[kept]
        self._patience, self._rounds_left = self._patience[kept], self._rounds_left[kept]
        self._master.keep_cuts(kept)
