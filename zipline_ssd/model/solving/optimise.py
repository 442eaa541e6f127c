"""From a checked instance to a proved Solution: the route, the solver and the final check."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from zipline_ssd.errors import DataError, SolverError
from zipline_ssd.model.instance import Answer, Instance
from zipline_ssd.model.limits import MaxWeight
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.solving.cutting_plane import MASTERS
from zipline_ssd.model.solving.formulation import FEASIBILITY, Formulation
from zipline_ssd.model.solving.infeasibility import check_arithmetic, feasible_mandate
from zipline_ssd.model.solving.joint import solve_joint
from zipline_ssd.model.solving.masters.master import MasterInfeasibleError
from zipline_ssd.model.solving.separated import solve_separated

LARGEST_GAP = 1e-8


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
    solver = solver.lower()
    check_arithmetic(instance, mandate)
    route: Callable[[str], Answer]
    if instance.separable and refine and not mandate.constraints:
        route, linear = partial(solve_separated, instance, mandate.lower, mandate.upper), True
    else:
        formulation = Formulation(instance, mandate)
        route = partial(solve_joint, instance, mandate, formulation, refine, start_seed)
        linear = formulation.program.is_linear

    failures: list[str] = []
    for name in [solver, *(other for other in MASTERS if linear and other != solver)]:
        try:
            return _proved(instance, mandate, route(name), name, failures, started)
        except (MasterInfeasibleError, SolverError) as error:
            failures.append(f"{name}: {str(error) or 'It took the model to be infeasible.'}")
        if len(failures) > 1:
            break
        relaxed = feasible_mandate(instance, mandate, relax_turnover, linear)
        if relaxed is not mandate:
            return optimise(
                instance,
                relaxed,
                solver=solver,
                refine=refine,
                start_seed=start_seed,
                started=started,
            )
    raise SolverError(
        f"No optimum could be proved. {' '.join(failures)} Check that the returns are fractions "
        "without extreme outliers, and loosen any limit that is only just feasible."
    )


def _proved(
    instance: Instance,
    mandate: Mandate,
    answer: Answer,
    solver: str,
    failures: list[str],
    started: float,
) -> Solution:
    weights = answer.weights
    if all(isinstance(constraint, MaxWeight) for constraint in mandate.constraints):
        # Nothing tells identical assets apart, and each solver would split them its own way.
        for twins in instance.twins:
            weights[twins] = weights[twins].mean()
    exposures, margins = instance.exposures(weights), instance.margins(weights)
    misses = [abs(weights.sum() - 1), -weights.min()]
    miss = np.concatenate([misses, mandate.lower - exposures, exposures - mandate.upper]).max()
    # Comparisons are written so that NaN fails them.
    if not miss <= FEASIBILITY:
        raise SolverError(f"The weights miss their bounds by {miss:.1e}.")
    objective = float(margins.min())
    if not abs(answer.bound - objective) <= LARGEST_GAP:
        raise SolverError(f"The weights are {answer.bound - objective:.1e} from the bound.")
    return Solution(
        weights=pd.Series(weights, instance.assets, name="weight"),
        exposures=pd.Series(exposures, instance.subset_names, name="exposure"),
        margins=pd.Series(margins, instance.margin_names, name="margin"),
        objective=objective,
        bound=max(answer.bound, objective),
        rounds=answer.rounds,
        seconds=time.perf_counter() - started,
        solver=solver,
        fallback=" ".join(failures) or None,
    )
