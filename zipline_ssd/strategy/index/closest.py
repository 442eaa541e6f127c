"""The portfolio with the least forecast tracking error that a mandate allows."""

import math

import clarabel
import numpy as np
from scipy import sparse

from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import MaxWeight
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solving.formulation import Formulation, Program
from zipline_ssd.model.solving.masters.clarabel_master import run, settings_for
from zipline_ssd.model.solving.masters.working_rows import WorkingRows
from zipline_ssd.strategy.index.risk import Risk

_NOISE = 1e-7


def closest_portfolio(
    risk: Risk, instance: Instance, mandate: Mandate, among: np.ndarray | None = None
) -> np.ndarray | None:
    """Its weights, or None if none was found. ``among`` marks the stocks that may be held.

    Limits on holdings are met by dropping the smallest positions, a part at a time, so under
    those it is near the least and not the least.
    """
    count, least = mandate.max_holdings, mandate.min_positions(len(instance.assets))
    program = Formulation(instance, mandate).program
    forced, allowed = program.lower[program.weights] > 0, program.upper[program.weights] > 0
    if among is not None:
        allowed &= among
    while (weights := least_forecast(risk, program, allowed)) is not None:
        allowed = (weights > 0) | forced
        excess = int(max(allowed.sum() - count, (allowed & (weights < least)).sum()))
        if not excess:
            return weights
        spare = np.flatnonzero(allowed & ~forced & ~_needed(instance, mandate, weights))
        if allowed.sum() <= count:
            spare = spare[weights[spare] < 0.75 * least[spare]]
        if not len(spare):
            fits = allowed.sum() <= count
            return least_forecast(risk, program, allowed, least) if fits else None
        allowed[spare[np.argsort(weights[spare], kind="stable")[: math.ceil(excess / 2)]]] = False
    return None


def _needed(instance: Instance, mandate: Mandate, weights: np.ndarray) -> np.ndarray:
    """The largest positions of each subset, as many as its lower bound takes."""
    cap = min((float(np.min(each.limit)) for each in mandate.limits(MaxWeight)), default=1.0)
    needed = np.zeros(len(weights), dtype=bool)
    for own, lower in zip(instance.members, mandate.lower, strict=True):
        needed[own[np.argsort(-weights[own], kind="stable")[: math.ceil(lower / cap)]]] = True
    return needed


def least_forecast(
    risk: Risk, program: Program, allowed: np.ndarray, least: np.ndarray | None = None
) -> np.ndarray | None:
    """Of the stocks ``allowed``, each at its weight in ``least`` or more; None if none was found.

    The variables are the program's, less the stocks left out, and the exposure to each factor.
    """
    lower, stocks = program.lower.copy(), program.weights[allowed]
    if least is not None:
        lower[stocks] = np.maximum(lower[stocks], least[allowed])
    kept = np.ones(len(lower), dtype=bool)
    kept[program.weights[~allowed]] = False
    place, lower, upper = np.where(kept, kept.cumsum() - 1, -1), lower[kept], program.upper[kept]
    size, factors, columns = len(lower), len(risk.loadings), np.flatnonzero(allowed)

    # In percent, which suits the solver's tolerances. The margins, unused here, are held at 0.
    squares, slopes = np.append(np.zeros(size), np.ones(factors)), np.zeros(size + factors)
    squares[place[[*program.margins, program.worst, program.total]]] = 1.0
    squares[place[stocks]] = np.square(100 * risk.specific_risk[columns])
    slopes[place[stocks]] = -squares[place[stocks]] * risk.index[columns]
    exposures = np.hstack([np.zeros((factors, size)), -np.eye(factors)])
    exposures[:, place[stocks]] = 100 * risk.loadings[:, columns]

    limits = WorkingRows(program, conic=not program.is_linear, rotate=False)
    ((rows, places, values),), rhs = limits.over(place)
    floored, capped = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    each = sparse.eye_array(size, size + factors, format="csr")
    blocks = [
        sparse.csr_array((values, (rows, places)), shape=(len(rhs), size + factors)),
        sparse.csr_array(exposures),
        -each[floored],
        each[capped],
    ]
    ends = np.concatenate([rhs, 100 * risk.loadings @ risk.index, -lower[floored], upper[capped]])
    bounds = clarabel.NonnegativeConeT(len(floored) + len(capped))
    cones = [*limits.cones, clarabel.ZeroConeT(factors), bounds]
    curvature = sparse.diags_array(squares, format="csc")
    problem = (curvature, slopes, sparse.vstack(blocks).tocsc(), ends, cones)
    result = run(problem, settings_for(1e-9, careful=True))
    if str(result.status) not in ("Solved", "AlmostSolved"):
        return None
    weights = np.zeros(len(allowed))
    weights[allowed] = np.array(result.x)[place[stocks]]
    return np.where(weights > _NOISE, weights, 0.0)
