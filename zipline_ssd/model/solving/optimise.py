"""From a checked instance to a proved Solution: the route, the solver and the final check."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from zipline_ssd.errors import DataError, SolverError
from zipline_ssd.model.instance import Answer, Instance
from zipline_ssd.model.limits import Mandate, MaxWeight
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.solving.cutting_plane import MASTERS
from zipline_ssd.model.solving.formulation import Formulation
from zipline_ssd.model.solving.infeasibility import check_arithmetic, feasible_mandate
from zipline_ssd.model.solving.joint import solve_joint
from zipline_ssd.model.solving.masters import MasterInfeasibleError
from zipline_ssd.model.solving.proof import broken_holding_limit, check_choice, check_optimal
from zipline_ssd.model.solving.separated import solve_separated
from zipline_ssd.model.solving.stock_choice import choose_stocks


def optimise(
    instance: Instance,
    mandate: Mandate,
    *,
    solver: str,
    refine: bool = True,
    relax_turnover: bool = False,
    start_seed: int | None = None,
    started: float | None = None,
) -> Solution:
    """Solve, and prove the answer from its own weights.

    If the optimum breaks a limit on holdings, a search chooses the stocks. The weights are then
    proved optimal for those, and ``Solution.gap`` may exceed ``LARGEST_GAP``.

    Parameters
    ----------
    relax_turnover
        If the turnover limit cannot be met, trade the least that is feasible instead of raising.
    start_seed
        Take the first cuts at random weights. Only a single-stage answer depends on them.
    started
        The ``time.perf_counter()`` from which ``Solution.seconds`` counts, if not now.
    """
    started = time.perf_counter() if started is None else started
    if not isinstance(solver, str) or solver.lower() not in MASTERS:
        raise DataError(f"There is no solver {solver!r}. Use 'clarabel' or 'highs'.")
    solve = partial(_solve_convex, instance, solver.lower(), refine, start_seed)
    found = solve(mandate, relax_turnover)
    answer = found.answer
    if broken_holding_limit(mandate, answer.weights):
        choice = choose_stocks(instance, found.mandate, answer.bound, relax_turnover)
        found = solve(choice.mandate, relax_turnover=False)
        rounds = answer.rounds + choice.rounds + found.answer.rounds
        answer = Answer(found.answer.weights, choice.bound, rounds)
        check_choice(instance, mandate, answer)
    weights, margins = answer.weights, instance.margins(answer.weights)
    return Solution(
        weights=pd.Series(weights, instance.assets, name="weight"),
        exposures=pd.Series(instance.exposures(weights), instance.subset_names, name="exposure"),
        margins=pd.Series(margins, instance.margin_names, name="margin"),
        objective=float(margins.min()),
        bound=float(max(answer.bound, margins.min())),
        rounds=answer.rounds,
        seconds=time.perf_counter() - started,
        solver=found.solver,
        fallback=" ".join(found.failures) or None,
    )


@dataclass(frozen=True, eq=False)
class _Found:
    """An answer proved optimal for ``mandate``, and why other solvers gave none before it."""

    answer: Answer
    mandate: Mandate
    solver: str
    failures: list[str]


def _solve_convex(
    instance: Instance,
    solver: str,
    refine: bool,
    start_seed: int | None,
    mandate: Mandate,
    relax_turnover: bool,
) -> _Found:
    """The optimum without the limits on holdings."""
    check_arithmetic(instance, mandate)
    route: Callable[[str], Answer]
    if instance.separable and refine and not mandate.convex_limits:
        route, linear = partial(solve_separated, instance, mandate.lower, mandate.upper), True
    else:
        formulation = Formulation(instance, mandate)
        route = partial(solve_joint, instance, mandate, formulation, refine, start_seed)
        linear = formulation.program.is_linear

    failures: list[str] = []
    for name in [solver, *(other for other in MASTERS if linear and other != solver)]:
        try:
            answer = route(name)
            _share_among_twins(instance, mandate, answer.weights)
            check_optimal(instance, mandate, answer)
        except (MasterInfeasibleError, SolverError) as error:
            failures.append(f"{name}: {str(error) or 'It took the model to be infeasible.'}")
        else:
            return _Found(answer, mandate, name, failures)
        if len(failures) > 1:
            break
        try:
            relaxed = feasible_mandate(instance, mandate, relax_turnover, linear)
        except SolverError as error:
            raise SolverError(f"No optimum could be proved. {failures[0]} {error}") from error
        if relaxed is not mandate:
            return _solve_convex(instance, solver, refine, start_seed, relaxed, False)
    raise SolverError(
        f"No optimum could be proved. {' '.join(failures)} Check that the returns are fractions "
        "without extreme outliers, and loosen any limit that is only just feasible."
    )


def _share_among_twins(instance: Instance, mandate: Mandate, weights: np.ndarray) -> None:
    """Where no limit tells identical assets apart, each solver would split them its own way."""
    if all(isinstance(each, MaxWeight) and not each._by_ticker for each in mandate.convex_limits):
        for twins in instance.twins:
            weights[twins] = weights[twins].mean()
