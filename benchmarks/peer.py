"""skfolio's nearest equivalent of a subset decision with a tracking-error limit."""

import math
import warnings

import pandas as pd

from zipline_ssd import Subset

# skfolio solves to Clarabel's default accuracy.
TOLERANCE = 1e-6


def highest_mean(
    returns: pd.DataFrame, subsets: list[Subset], market: pd.Series, limit: float
) -> pd.Series:
    """The weights of ``MeanRisk``, with its defaults, within the same bounds and annual limit.

    Its tracking error is taken about 0 and ours about the mean, so its limit is the stricter.
    Putting ours on it, as a deviation of excess returns, takes it twice as long.
    """
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    groups, bounds = {}, []
    for number, subset in enumerate(subsets):
        name = f"sector{number}"
        groups |= {asset: [name] for asset in subset.assets}
        bounds += [f"{name} >= {subset.lower:.12f}", f"{name} <= {subset.upper:.12f}"]
    model = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
        max_tracking_error=limit / math.sqrt(252),
        groups=groups,
        linear_constraints=bounds,
    )
    with warnings.catch_warnings():
        # With fewer scenarios than assets it always is so.
        warnings.filterwarnings("ignore", "The covariance matrix is not positive definite")
        return pd.Series(model.fit(returns, market).weights_, returns.columns)


def check_mandate(
    weights: pd.Series,
    returns: pd.DataFrame,
    subsets: list[Subset],
    market: pd.Series,
    limit: float,
) -> None:
    """Raise unless the weights are long-only, fully invested, in bounds and within the limit."""
    misses = [-weights.min(), abs(weights.sum() - 1)]
    misses.append((returns @ weights - market).std() * math.sqrt(252) - limit)
    for subset in subsets:
        exposure = weights[list(subset.assets)].sum()
        misses += [subset.lower - exposure, exposure - subset.upper]
    if not all(miss <= TOLERANCE for miss in misses):
        raise RuntimeError(f"A portfolio misses the limit or the bounds by {max(misses):.1e}.")
