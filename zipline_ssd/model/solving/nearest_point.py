"""The point of a convex hull that is nearest the origin. Reports reach it, so it needs no CVXPY."""

import numpy as np
from scipy.optimize import nnls


def shortest_mix(points: np.ndarray) -> np.ndarray:
    """The non-negative shares, summing to 1, that make ``points @ shares`` shortest."""
    # Least squares with a row of ones beneath finds the direction of that minimum exactly,
    # whatever the row's weight.
    system = np.vstack([points, np.ones(points.shape[1])])
    shares = nnls(system, np.append(np.zeros(len(points)), 1.0))[0]
    return shares / shares.sum()
