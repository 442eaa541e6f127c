"""One call of Clarabel, and its settings."""

from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse


def settings_for(
    accuracy: float, *, careful: bool, step: float = 0.99, regularisation: float = 1e-8
) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.presolve_enable = False
    settings.chordal_decomposition_enable = False
    # The rows arrive scaled, so linear problems seldom need these, and they double the time.
    settings.equilibrate_enable = settings.iterative_refinement_enable = careful
    settings.max_step_fraction = step
    settings.static_regularization_constant = regularisation
    settings.tol_gap_abs = settings.tol_gap_rel = accuracy
    settings.tol_feas = accuracy / 10
    # What "AlmostSolved" promises; by default it would be as loose as 1e-4.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
    settings.reduced_tol_feas = 1e-8
    return settings


@lru_cache(maxsize=256)
def no_quadratic(size: int) -> sparse.csc_array:
    return sparse.csc_array((size, size))


def run(problem: tuple[Any, ...], settings: Any) -> Any:
    try:
        return clarabel.DefaultSolver(*problem, settings).solve()
    except BaseException as error:
        # Near the edge of some cones Clarabel panics. That class cannot be imported, and is no
        # Exception.
        if type(error).__name__ != "PanicException":
            raise
        return SimpleNamespace(status="NumericalError", r_prim=np.inf)
