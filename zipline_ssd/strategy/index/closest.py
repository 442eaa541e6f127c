"""The portfolio with the least forecast tracking error that a mandate allows."""

import math
import warnings

import cvxpy as cp
import numpy as np

from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import MaxWeight
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solving.formulation import feasible_set
from zipline_ssd.strategy.index.risk import Risk

_NOISE = 1e-7


def closest_portfolio(
    risk: Risk, instance: Instance, mandate: Mandate, among: np.ndarray | None = None
) -> np.ndarray | None:
    """Its weights, or None if none was found. ``among`` marks the stocks that may be held.

    Limits on holdings are met by dropping the smallest positions, a part at a time, so under
    those it is near the least and not the least.
    """
    count, least = mandate.count, mandate.min_positions(len(instance.assets))
    allowed = np.ones(len(instance.assets), dtype=bool) if among is None else among
    while (weights := _least_forecast(risk, instance, mandate, allowed)) is not None:
        allowed = weights > 0
        excess = int(max(allowed.sum() - count, (allowed & (weights < least)).sum()))
        if not excess:
            return weights
        spare = np.flatnonzero(allowed & ~_needed(instance, mandate, weights))
        if allowed.sum() <= count:
            spare = spare[weights[spare] < 0.75 * least[spare]]
        if not len(spare):
            fits = allowed.sum() <= count
            return _least_forecast(risk, instance, mandate, allowed, least) if fits else None
        allowed[spare[np.argsort(weights[spare], kind="stable")[: math.ceil(excess / 2)]]] = False
    return None


def _needed(instance: Instance, mandate: Mandate, weights: np.ndarray) -> np.ndarray:
    """The largest positions of each subset, as many as its lower bound takes."""
    cap = min((float(np.min(each.limit)) for each in mandate.limits(MaxWeight)), default=1.0)
    needed = np.zeros(len(weights), dtype=bool)
    for own, lower in zip(instance.members, mandate.lower, strict=True):
        needed[own[np.argsort(-weights[own], kind="stable")[: math.ceil(lower / cap)]]] = True
    return needed


def _least_forecast(
    risk: Risk,
    instance: Instance,
    mandate: Mandate,
    allowed: np.ndarray,
    least: np.ndarray | None = None,
) -> np.ndarray | None:
    count = len(allowed)
    weights = cp.Variable(count)
    # In percent, which suits the solver's tolerances.
    common = 100 * (risk.loadings[:, :count] @ weights - risk.loadings @ risk.index)
    own = cp.multiply(100 * risk.own[:count], weights - risk.index[:count])
    constraints, _ = feasible_set(weights, instance, mandate)
    constraints += [weights[~allowed] == 0] if not allowed.all() else []
    constraints += [] if least is None else [weights[allowed] >= least[allowed]]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(common) + cp.sum_squares(own)), constraints)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, max_threads=1)
    except cp.SolverError:
        return None
    return None if weights.value is None else np.where(weights.value > _NOISE, weights.value, 0.0)
