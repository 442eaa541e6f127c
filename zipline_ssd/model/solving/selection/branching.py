"""Branch and bound, for as many rounds as it is given: it settles small models and bounds all."""

import heapq
from itertools import count

import numpy as np

from zipline_ssd.errors import SolverError
from zipline_ssd.model.solving.cutting_plane import Goal
from zipline_ssd.model.solving.selection.descent import changed
from zipline_ssd.model.solving.selection.trials import Trial, Trials


def branch_and_bound(
    trials: Trials, aim: Goal, to_beat: float, ranks: np.ndarray, rounds: int
) -> tuple[Trial | None, float]:
    """The best portfolio found with a value above ``to_beat``, and a bound on all values.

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
