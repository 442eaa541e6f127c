"""Solving a decision's mandate, so that asking again from its answer gives that answer."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from zipline_ssd.errors import SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import MaxTurnover
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.solving.formulation import FEASIBILITY
from zipline_ssd.model.solving.optimise import optimise
from zipline_ssd.strategy.budget import Budget, TooFarError
from zipline_ssd.strategy.index.risk import risk_model
from zipline_ssd.strategy.settings import Settings, has_unique_optimum
from zipline_ssd.strategy.settings_limits import turnover_of
from zipline_ssd.strategy.window import Window

# An interior-point solver stops this near to a limit that binds.
_UNUSED = 1e-6


def solve_mandate(
    window: Window, instance: Instance, settings: Settings, mandate: Mandate, start_seed: int | None
) -> Solution:
    """The answer that ignores the holdings, if the turnover limit allows it; else one within it.

    A search ends at one of many good portfolios, and a turnover limit steers it to another even
    where it does not bind. From that one it would move again, for no gain.
    """
    started, unique = time.perf_counter(), has_unique_optimum(settings)
    budget = settings.tracking_budget
    exactly = partial(
        optimise,
        instance,
        solver=settings.solver,
        refine=settings.refine,
        relax_turnover=True,
        start_seed=start_seed,
    )

    def solve(mandate: Mandate, reach: MaxTurnover | None = None) -> Solution:
        if budget is None:
            return exactly(mandate)
        return Budget(risk_model(window), budget, instance, exactly, unique).solve(mandate, reach)

    limit = next(iter(mandate.limits(MaxTurnover)), None)
    held_back = False
    if limit is None:
        solution = solve(mandate)
    elif unique and budget is None and not mandate.limits_holdings:
        solution = solve(mandate)
        turnover = turnover_of(window, solution.weights, limit.holdings)
        held_back = turnover >= limit.limit - _UNUSED
    else:
        held_back = True
        with suppress(SolverError, TooFarError):
            solution = solve(mandate.without(limit), reach=limit)
            turnover = turnover_of(window, solution.weights, limit.holdings)
            held_back = turnover > limit.limit + FEASIBILITY
        if held_back:
            solution = solve(mandate)
    return replace(solution, seconds=time.perf_counter() - started, _held_back=held_back)
