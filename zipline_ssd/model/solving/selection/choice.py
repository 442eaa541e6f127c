"""From a mandate with limits on holdings to a convex one, over the stocks that were chosen."""

from dataclasses import dataclass

import numpy as np

from zipline_ssd.errors import InfeasibleError, SolverError, SsdError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import MaxHoldings, MaxTurnover
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solving.infeasibility import at_least, describe, least_limit, with_turnover
from zipline_ssd.model.solving.selection.integer_model import IntegerModel
from zipline_ssd.model.solving.selection.rules import Rules
from zipline_ssd.model.solving.selection.search import Search
from zipline_ssd.model.solving.selection.trials import Trial

_BISECTIONS = 4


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
    return Choice(_only(best.held, search.mandate, search.rules), bound, search.trials.rounds)


def _only(chosen: np.ndarray, mandate: Mandate, rules: Rules) -> Mandate:
    floors, caps = np.where(chosen, rules.floors, 0.0), np.where(chosen, rules.caps, 0.0)
    return mandate.adding(lambda weights: [weights >= floors, weights <= caps])


def _trading_more(search: Search, limit: MaxTurnover) -> tuple[Search, Trial | None]:
    """The search under the least turnover limit for which a portfolio is found."""
    instance, mandate = search.instance, search.mandate

    def turnover_of(chosen: np.ndarray | None) -> float | None:
        if chosen is None:
            return None
        return least_limit(instance, _only(chosen, mandate, search.rules), limit)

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
    parts = [describe(constraint, mandate) for constraint in mandate.constraints]
    if (mandate.lower > 0).any() or (mandate.upper < 1).any():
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
        remedies.append(f"raise the turnover limit to {at_least(search.integer_answer.value)}")
    if mandate.limits(MaxHoldings):
        fewest = IntegerModel(instance, mandate, search.rules).fewest_stocks().chosen
        if fewest is not None and fewest.sum() > mandate.max_holdings:
            remedies.append(f"allow {fewest.sum()} holdings")
    return remedies
