"""Choosing the stocks to hold, under a limit on their number or a minimum position.

The search turns such a mandate into a convex one, over the stocks that it chose.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import cvxpy as cp
import numpy as np

from zipline_ssd.errors import InfeasibleError, SolverError, SsdError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import Mandate, MaxHoldings, MaxTurnover, rounded_up
from zipline_ssd.model.solving.cutting_plane import Goal
from zipline_ssd.model.solving.formulation import Formulation, solve_quietly
from zipline_ssd.model.solving.infeasibility import least_limit, with_turnover
from zipline_ssd.model.solving.local_search import LEAST_GAIN, Exchanges, changed, descend
from zipline_ssd.model.solving.trials import Rules, Trial, Trials

_BISECTIONS = 4

# Effort is counted in rounds of the cutting plane, so that it is the same on every machine.
_EXCHANGE_ROUNDS = 1000
# Divided by the number of assets: small models are settled, and large ones only bounded.
_BRANCHING_WORK = 100_000
_MOST_BRANCHING_ROUNDS = 5000
# With fewer, branching would tighten nothing, and only its first node is solved.
_FEWEST_BRANCHING_ROUNDS = 100
# A round of a conic model takes about this many times as long.
COST_OF_CONES = 4
# Up to this many assets, branching also seeks the best sum of margins.
_FEW_ASSETS = 40
# A branch is closed when it could add no more than this: a tenth of the gap that counts as proof.
_CLOSE_ENOUGH = 1e-9

# A limit on nodes, unlike one on time, gives the same answer on every run.
_OPTIONS = {"mip_max_nodes": 500, "mip_feasibility_tolerance": 1e-9, "mip_abs_gap": 1e-9}


@dataclass(frozen=True, eq=False)
class Choice:
    """``mandate`` allows only the chosen stocks; ``bound`` holds for every choice."""

    mandate: Mandate
    bound: float
    rounds: int


def choose_stocks(
    instance: Instance, mandate: Mandate, known_bound: float, relax_turnover: bool
) -> Choice:
    """Search for the best stocks. ``known_bound`` is the optimum without the limits on holdings.

    Raises
    ------
    InfeasibleError
        If it is proved that no portfolio meets the mandate.
    SolverError
        If none was found, though one may exist.
    """
    search = Search(instance, mandate)
    best, none_exists = search.find()
    if best is None and relax_turnover and search.turnover_limit:
        search, best = _trading_more(search, search.turnover_limit)
    if best is None:
        raise _failure(search, none_exists)
    best, bound = search.settle(best)
    if search.mandate is mandate:
        bound = min(bound, known_bound)
    return Choice(search.holding_only(best.held), bound, search.trials.rounds)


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
            solve_quietly(problem, solver=cp.HIGHS, mip_rel_gap=gap, **_OPTIONS)
        except cp.SolverError:
            return IntegerAnswer(None, np.inf, proved=False)
        if problem.status not in cp.settings.SOLUTION_PRESENT:
            return IntegerAnswer(None, np.inf, proved=problem.status in cp.settings.INF_OR_UNB)
        chosen = np.asarray(self._held.value) > 0.5
        if not chosen.any():
            return IntegerAnswer(None, np.inf, proved=False)
        return IntegerAnswer(chosen, float(problem.value), proved=problem.status == cp.OPTIMAL)


class Search:
    """A linear model is searched on HiGHS, which stays warm, unless HiGHS fails on it."""

    def __init__(self, instance: Instance, mandate: Mandate) -> None:
        self.instance, self.mandate = instance, mandate
        program = Formulation(instance, mandate).program
        self.linear = program.is_linear
        self.rules = Rules(instance, mandate, program)
        for solver in ("highs", "clarabel") if self.linear else ("clarabel",):
            self.trials = Trials(instance, program, self.rules, solver)
            forced = self.rules.forced
            self._unlimited = self.trials.attempt(self.rules.addable(forced), forced)
            if self._unlimited:
                break
        self._cost = 1 if self.linear else COST_OF_CONES
        work = min(_BRANCHING_WORK // len(instance.assets), _MOST_BRANCHING_ROUNDS)
        self._branching_rounds = work // self._cost
        if self._branching_rounds < _FEWEST_BRANCHING_ROUNDS:
            self._branching_rounds = min(self._branching_rounds, 1)

    @cached_property
    def turnover_limit(self) -> MaxTurnover | None:
        limits = self.mandate.limits(MaxTurnover)
        return next((limit for limit in limits if limit.holdings.any()), None)

    @cached_property
    def integer_answer(self) -> IntegerAnswer:
        """Stocks that meet the linear limits; or, under a turnover limit, that come nearest."""
        model = IntegerModel(self.instance, self.mandate.without(self.turnover_limit), self.rules)
        if self.turnover_limit:
            return model.least_turnover(self.turnover_limit)
        unlimited = self._unlimited
        return model.most_like(unlimited.weights if unlimited else np.zeros(len(self.rules.caps)))

    def holding_only(self, chosen: np.ndarray) -> Mandate:
        return self.mandate.within(self.rules.floors * chosen, self.rules.caps * chosen)

    def find(self, hint: np.ndarray | None = None) -> tuple[Trial | None, bool]:
        """A good portfolio within every limit; or None, and whether it is proved that none is.

        ``hint`` is a set of stocks to start from.
        """
        trials = self.trials
        start = None if hint is None else trials.of(hint)
        if start is None and self._unlimited:
            start = descend(trials, self._unlimited)
        if start is None:
            answer, limit = self.integer_answer, self.turnover_limit
            if answer.chosen is None or (limit and answer.value > limit.limit + 1e-9):
                return None, answer.proved
            start = trials.of(answer.chosen)
        best = self._exchange(start) if start else None
        return (best, False) if best and best.feasible else self._any_within_limits()

    def settle(self, best: Trial) -> tuple[Trial, float]:
        """``best`` or a better portfolio, and a bound on the worst margin of all."""
        trials, scale = self.trials, self.instance.scale
        if len(self.instance.tails) > 1 and len(self.instance.assets) <= _FEW_ASSETS:
            better, _ = branch_and_bound(
                trials,
                trials.merit,
                best.value + LEAST_GAIN,
                self.instance.weakest_margins(best.weights),
                self._branching_rounds,
            )
            best = better or best
        to_beat = self._worst(best) + _CLOSE_ENOUGH * min(scale, 1e3)
        better, bound = None, self._bound_from_weakest(best, to_beat)
        if bound > to_beat:
            ranks, rounds = self.instance.weakest_margins(best.weights), self._branching_rounds
            better, overall = branch_and_bound(trials, trials.worst, to_beat, ranks, rounds)
            bound = min(bound, overall)
        if better:
            # Branching on the first stage alone leaves the other margins to chance.
            best = better
            polished = self._exchange(trials.of(better.held) or better, _EXCHANGE_ROUNDS // 2)
            if polished.feasible and self._worst(polished) >= better.value - LEAST_GAIN:
                best = polished
        if len(self.instance.tails) == 1 and bound > max(to_beat, best.value):
            best = self._restart(best)
        return best, bound / scale

    def _bound_from_weakest(self, best: Trial, to_beat: float) -> float:
        """Where the weakest subset has no room for another stock, it alone may prove ``best``."""
        trials, weakest = self.trials, int(self.instance.margins(best.weights).argmin())
        own = np.zeros_like(best.held)
        own[self.instance.tails[weakest].columns] = True
        if len(self.instance.tails) == 1 or not self.rules.is_full(best.held, own):
            return np.inf
        aim, ranks = trials.margin_alone(weakest), np.where(own, 0.0, np.inf)
        # Rounds for one margin take a third of the time.
        return branch_and_bound(trials, aim, to_beat, ranks, 3 * self._branching_rounds)[1]

    def _restart(self, best: Trial) -> Trial:
        """Search again without each large holding: some gains need several exchanges at once."""
        trials, rules = self.trials, self.rules
        last_round = trials.rounds + _EXCHANGE_ROUNDS // self._cost
        stocks = np.flatnonzero(best.held & ~rules.forced)
        for stock in stocks[np.argsort(-best.weights[stocks], kind="stable")]:
            if trials.rounds >= last_round:
                break
            others = changed(rules.addable(rules.forced), out=stock)
            unlimited = trials.attempt(others, rules.forced, best.value)
            if unlimited and (start := descend(trials, unlimited)):
                found = Exchanges(trials, start, last_round - trials.rounds).run()
                if found.feasible and found.value > best.value + LEAST_GAIN:
                    best = found
        return best

    def _exchange(self, start: Trial, rounds: int = _EXCHANGE_ROUNDS) -> Trial:
        return Exchanges(self.trials, start, rounds // self._cost).run()

    def _any_within_limits(self) -> tuple[Trial | None, bool]:
        trials, ranks = self.trials, np.zeros(len(self.instance.assets))
        floor = trials.least_within_limits
        found, bound = branch_and_bound(
            trials, trials.within_limits, floor, ranks, self._branching_rounds
        )
        start = trials.of(found.held) if found else None
        best = self._exchange(start) if start else None
        return best if best and best.feasible else found, bound <= floor

    def _worst(self, trial: Trial) -> float:
        """The first stage's optimum for the stocks of ``trial``."""
        reached = self.instance.margins(trial.weights).min() * self.instance.scale
        try:
            optimum = self.trials.solve(self.trials.worst, trial.held, trial.held)
        except SolverError:
            return reached
        return optimum.value if optimum else reached


def branch_and_bound(
    trials: Trials, aim: Goal, to_beat: float, ranks: np.ndarray, rounds: int
) -> tuple[Trial | None, float]:
    """The best portfolio found in ``rounds`` with a value above ``to_beat``, and a bound on all.

    Each node requires some stocks and rules others out. It branches on the largest undecided
    holding among those of the lowest ``ranks``. Stocks of infinite rank are never decided: the
    bound still holds, but the portfolio may then break the count or the minimum.
    """
    rules, last_round = trials.rules, trials.rounds + rounds
    best, unsettled, order = None, -np.inf, count()
    # A heap by the parent's bound, highest first; of equals, the newest.
    nodes = [(-np.inf, 0, rules.forced, np.zeros_like(rules.forced))]
    while nodes and -nodes[0][0] > to_beat and trials.rounds < last_round:
        parent, _, required, banned = heapq.heappop(nodes)
        try:
            trial = trials.solve(aim, rules.addable(required) & ~banned, required, to_beat)
        except SolverError:
            unsettled = max(unsettled, -parent)
            continue
        if trial is None:
            continue
        stock = _to_branch_on(trials, trial, required, ranks)
        if stock is not None:
            out, held = changed(banned, into=stock), changed(required, into=stock)
            heapq.heappush(nodes, (-trial.value, -next(order), required, out))
            heapq.heappush(nodes, (-trial.value, -next(order), held, banned))
        elif trial.feasible:
            best, to_beat = trial, trial.value
        else:
            unsettled = max(unsettled, trial.value)
    return best, max(to_beat, unsettled, -nodes[0][0] if nodes else -np.inf)


def _to_branch_on(
    trials: Trials, trial: Trial, required: np.ndarray, ranks: np.ndarray
) -> int | None:
    """None if ``trial`` is within the count and the minimum."""
    too_many = trials.rules.surplus(trial.held) > 0
    suspects = trial.held if too_many else trials.too_small(trial)
    stocks = np.flatnonzero(suspects & ~required & np.isfinite(ranks))
    if not len(stocks):
        return None
    return int(stocks[np.lexsort((-trial.weights[stocks], ranks[stocks]))[0]])


def _trading_more(search: Search, limit: MaxTurnover) -> tuple[Search, Trial | None]:
    """The search under the least turnover limit for which a portfolio is found."""
    instance, mandate = search.instance, search.mandate

    def turnover_of(chosen: np.ndarray | None) -> float | None:
        if chosen is None:
            return None
        return least_limit(instance, search.holding_only(chosen), limit)

    chosen = search.integer_answer.chosen
    if not search.linear or chosen is None:
        # The integer model does not see conic limits, so its turnover is only where to start.
        free = Search(instance, mandate.without(limit))
        best, none_exists = free.find()
        if best is None:
            raise _failure(free, none_exists)
        if turnover_of(chosen) is None:
            chosen = best.held
    least = turnover_of(chosen)
    if least is None:
        return search, None
    too_little = limit.limit
    if search.integer_answer.chosen is not None:
        too_little = max(too_little, search.integer_answer.value)
    for _ in range(_BISECTIONS):
        if least - too_little < 1e-3:
            break
        middle = (too_little + least) / 2
        best, _ = Search(instance, with_turnover(mandate, limit, middle, search.linear)).find()
        if best and (reached := turnover_of(best.held)) is not None:
            chosen, least = best.held, reached
        else:
            too_little = middle
    relaxed = Search(
        instance, with_turnover(mandate, limit, max(least, limit.limit), search.linear)
    )
    return relaxed, relaxed.find(chosen)[0]


def _failure(search: Search, none_exists: bool) -> SsdError:
    mandate = search.mandate
    parts = [mandate.described(constraint) for constraint in mandate.constraints]
    if mandate.bounded.any():
        parts.append("the exposure bounds")
    limits = " together with ".join(parts)
    advice = ", or ".join(_remedies(search)) or "loosen one of these"
    if none_exists:
        return InfeasibleError(
            f"No such portfolio exists: no choice of stocks meets {limits}. To make it feasible, "
            f"{advice}."
        )
    return SolverError(
        f"No portfolio was found that meets {limits}, though one may exist: the search cannot try "
        f"every choice of stocks. To give it room, {advice}."
    )


def _remedies(search: Search) -> list[str]:
    """Changes that the integer model shows to work. It cannot vouch for a conic limit."""
    if not search.linear:
        return []
    instance, mandate, remedies = search.instance, search.mandate, []
    if search.turnover_limit and search.integer_answer.chosen is not None:
        remedies.append(search.turnover_limit._remedy(rounded_up(search.integer_answer.value)))
    if mandate.limits(MaxHoldings):
        fewest = IntegerModel(instance, mandate, search.rules).fewest_stocks().chosen
        if fewest is not None and fewest.sum() > mandate.max_holdings:
            remedies.append(f"allow {fewest.sum()} holdings")
    return remedies
