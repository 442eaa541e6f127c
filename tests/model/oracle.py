"""Both models as one LP with S x S shortfall variables. It shares no code with the package."""

import cvxpy as cp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def margin(returns, weights, benchmark, scaled):
    count = len(benchmark)
    ours, theirs = np.sort(returns @ weights), np.sort(benchmark)
    return min(
        (ours[:s].sum() - weights.sum() * theirs[:s].sum()) / (s if scaled else count)
        for s in range(1, count + 1)
    )


def whole_positions(weights, count, minimum):
    held = cp.Variable(weights.size, boolean=True)
    return [weights <= held, weights >= minimum * held, cp.sum(held) <= count]


def only(chosen, weights, minimum):
    return [weights <= 1.0 * chosen, weights >= minimum * chosen]


def groups_of(returns, subsets, market):
    if market is not None:
        return [(list(returns.columns), market)]
    return [(list(subset.assets), subset.benchmark) for subset in subsets]


def holding(returns, groups):
    """A row for each group of assets, with a one under each of them."""
    return np.array([returns.columns.isin(list(assets)) for assets in groups], dtype=float)


def one_shot(returns, subsets, *, market=None, scaled=True, limits=lambda w: [], floor=None):
    """The best worst margin or, given a ``floor`` on it, the best sum. None if infeasible."""
    count = len(returns)
    weights = cp.Variable(returns.shape[1], nonneg=True)
    constraints = [cp.sum(weights) == 1, *limits(weights)]
    if subsets:
        exposures = holding(returns, [subset.assets for subset in subsets]) @ weights
        lower, upper = np.array([(subset.lower, subset.upper) for subset in subsets]).T
        constraints += [exposures >= lower, exposures <= upper]
    assets, benchmarks = zip(*groups_of(returns, subsets, market), strict=True)
    members = holding(returns, assets)
    # CVXPY takes its time over each expression, so the groups are stacked: S rows for each.
    group = np.repeat(np.arange(len(members)), count)
    sizes = np.tile(np.arange(1, count + 1), len(members))
    scenarios = 1e3 * np.tile(returns.to_numpy(), (len(members), 1)) * members[group]
    index_sums = 1e3 * np.sort(benchmarks).cumsum(axis=1).reshape(-1, 1) * members[group]
    margins, cutoffs = cp.Variable(len(members)), cp.Variable((len(group), 1))
    outcomes = cp.Variable((len(members), count))
    shortfalls = cp.Variable((len(group), count), nonneg=True)
    sums = cp.multiply(sizes, cutoffs[:, 0]) - cp.sum(shortfalls, axis=1)
    constraints += [
        cp.vec(outcomes, order="C") == scenarios @ weights,
        shortfalls >= cutoffs - outcomes[group],
        sums - index_sums @ weights >= cp.multiply(margins[group], sizes if scaled else count),
    ]
    if floor is None:
        problem = cp.Problem(cp.Maximize(cp.min(margins)), constraints)
    else:
        problem = cp.Problem(cp.Maximize(cp.sum(margins)), [*constraints, margins >= 1e3 * floor])
    if problem.is_mixed_integer():
        problem.solve(solver=cp.HIGHS, mip_rel_gap=0, mip_abs_gap=0, mip_feasibility_tolerance=1e-9)
    elif problem.is_lp():
        problem.solve(solver=cp.SCIPY)
    else:
        problem.solve(solver=cp.CLARABEL)
    return None if "infeasible" in problem.status else problem.value / 1e3


def best_few(returns, benchmark, count):
    """The best scaled margin of ``count`` assets: SciPy's branch and bound in a cutting plane."""
    scenarios, assets = returns.shape
    sizes, index_sums = np.arange(1, scenarios + 1)[:, None], np.sort(benchmark).cumsum()[:, None]

    def cuts_at(weights):
        return 1e3 * (returns[np.argsort(returns @ weights)].cumsum(axis=0) - index_sums) / sizes

    # The variables are the weights, whether each is held, and the margin.
    eye, ones, zeros = np.eye(assets), np.ones(assets), np.zeros(assets)
    fixed = [
        LinearConstraint(np.r_[ones, zeros, 0], 1, 1),
        LinearConstraint(np.r_[zeros, ones, 0], 0, count),
        LinearConstraint(np.c_[eye, -eye, zeros], ub=0),
    ]
    bounds = Bounds(np.r_[zeros, zeros, -np.inf], np.r_[ones, ones, np.inf])
    cuts, whole = cuts_at(ones / assets)[::8], 0
    while True:
        rows = LinearConstraint(np.c_[-cuts, 0 * cuts, np.ones(len(cuts))], ub=0)
        model = {"bounds": bounds, "constraints": [*fixed, rows], "options": {"mip_rel_gap": 1e-6}}
        x = milp(np.r_[zeros, zeros, -1], integrality=np.r_[zeros, whole * ones, 0], **model).x
        new = cuts_at(x[:assets])
        values = new @ x[:assets]
        if values.min() >= x[-1] - 1e-5:
            if whole:
                return x[-1] / 1e3
            whole = 1
        cuts = np.r_[cuts, new[np.argsort(values)[:5]]]
