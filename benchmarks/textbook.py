"""The textbook cutting plane, against which speed is measured.

Joint model, first stage only. It starts from all S cuts a margin at equal weights, adds every
violated cut, builds a new CVXPY problem for Clarabel each round, and stops at 1e-9.
"""

import cvxpy as cp
import numpy as np
import pandas as pd

from zipline_ssd import Subset

ROW_SCALE = 1e3
TOLERANCE = 1e-9
MOST_ROUNDS = 500


def textbook(
    returns: pd.DataFrame, subsets: list[Subset], market: pd.Series | None = None
) -> float:
    """The optimum of scaled subset SSD or, given ``market``, of scaled standard SSD."""
    values = returns.to_numpy()
    scenarios, assets = values.shape
    sizes = np.arange(1, scenarios + 1)[:, None]
    members = [returns.columns.get_indexer(list(subset.assets)) for subset in subsets]
    if market is None:
        groups = [(own, subset.benchmark) for own, subset in zip(members, subsets, strict=True)]
    else:
        groups = [(np.arange(assets), market)]

    def all_cuts(point: np.ndarray, columns: np.ndarray, benchmark: pd.Series) -> np.ndarray:
        block = values[:, columns]
        sums = block[np.argsort(block @ point[columns])].cumsum(axis=0)
        return (sums - np.sort(benchmark).cumsum()[:, None]) / sizes

    pools = [all_cuts(np.full(assets, 1 / assets), *group) for group in groups]
    for _ in range(MOST_ROUNDS):
        weights, worst = cp.Variable(assets, nonneg=True), cp.Variable()
        constraints = [cp.sum(weights) == 1]
        for columns, subset in zip(members, subsets, strict=True):
            exposure = cp.sum(weights[columns])
            constraints += [exposure >= subset.lower, exposure <= subset.upper]
        for pool, (columns, _) in zip(pools, groups, strict=True):
            constraints.append(ROW_SCALE * pool @ weights[columns] >= worst)
        cp.Problem(cp.Maximize(worst), constraints).solve(solver=cp.CLARABEL)
        level, added = worst.value / ROW_SCALE, 0
        for position, (columns, benchmark) in enumerate(groups):
            cuts = all_cuts(weights.value, columns, benchmark)
            violated = cuts @ weights.value[columns] < level - TOLERANCE
            pools[position] = np.vstack([pools[position], cuts[violated]])
            added += violated.sum()
        if not added:
            return float(level)
    raise RuntimeError(f"The textbook loop did not finish in {MOST_ROUNDS} rounds.")
