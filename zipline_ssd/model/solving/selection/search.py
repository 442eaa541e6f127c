"""The search for the stocks to hold under one mandate, and the effort that each step gets."""

import heapq
from functools import cached_property
from itertools import count

import numpy as np

from zipline_ssd.errors import SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import MaxTurnover
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solving.cutting_plane import Goal
from zipline_ssd.model.solving.formulation import Formulation
from zipline_ssd.model.solving.selection.integer_model import IntegerAnswer, IntegerModel
from zipline_ssd.model.solving.selection.local_search import LEAST_GAIN, Exchanges, changed, descend
from zipline_ssd.model.solving.selection.rules import Rules
from zipline_ssd.model.solving.selection.trials import Trial, Trials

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
            heapq.heappush(
                nodes, (-trial.value, -next(order), required, changed(banned, into=stock))
            )
            heapq.heappush(
                nodes, (-trial.value, -next(order), changed(required, into=stock), banned)
            )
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
