"""Curved constraints reach Clarabel without CVXPY's private function."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from zipline_ssd import SolverError, standard_ssd

RETURNS = pd.DataFrame(np.random.default_rng(0).normal([0, 0, 0.01, 0.01], 0.01, (20, 4)))
INDEX = RETURNS.mean(axis=1)


def floors(w):
    """Each kind of cone, as a way to say that one weight is at least 0.1 or 0.2."""
    return [
        cp.log(w[0]) >= np.log(0.1),
        cp.norm2(cp.hstack([w[0] - 1, 0.0])) <= 0.9,
        cp.lambda_min(cp.bmat([[w[1], 0.1], [0.1, w[1]]])) >= 0.1,
        cp.PowCone3D(w[1], cp.Constant(0.2), cp.Constant(0.2), 0.3),
    ]


def test_each_kind_of_cone_without_cvxpys_list(monkeypatch):
    monkeypatch.delattr(
        "cvxpy.reductions.solvers.conic_solvers.clarabel_conif.dims_to_solver_cones"
    )
    plain = standard_ssd(RETURNS, INDEX, constraints=lambda w: [w[0] >= 0.1, w[1] >= 0.2])
    curved = standard_ssd(RETURNS, INDEX, constraints=floors)
    assert plain.weights[:2].tolist() == pytest.approx([0.1, 0.2])
    assert curved.objective == pytest.approx(plain.objective, abs=1e-8)


def test_a_cone_of_a_later_cvxpy_gets_a_message(monkeypatch):
    compile_problem = cp.Problem.get_problem_data

    def with_another_cone(*arguments, **options):
        data, *rest = compile_problem(*arguments, **options)
        data["dims"].p3d = []
        return data, *rest

    monkeypatch.setattr(cp.Problem, "get_problem_data", with_another_cone)
    with pytest.raises(SolverError, match=r"cvxpy<1\.10"):
        standard_ssd(RETURNS, INDEX, constraints=floors)
