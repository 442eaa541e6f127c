"""Small seeded problems with the awkward features that real ones have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd import Subset


@dataclass
class Case:
    returns: pd.DataFrame
    subsets: list
    market: pd.Series
    holdings: pd.Series


def make_case(
    seed,
    *,
    overlap=False,
    losing=False,
    duplicates=False,
    lone=False,
    tied=False,
    constant=False,
    replicable=False,
    bounds="band",
):
    rng = np.random.default_rng(seed)
    count, assets, groups = rng.integers(2, 13), rng.integers(5, 13), rng.integers(2, 5)
    values = 0.01 * rng.standard_t(4, (count, 1)) + 0.012 * rng.standard_t(4, (count, assets))
    if tied:
        values = values.round(2)
    if constant:
        values[:, 2], values[:, -1] = 0.0, 0.001
    labels = np.concatenate([np.arange(groups), rng.integers(int(lone), groups, assets - groups)])
    if duplicates:
        values[:, -1], labels[-1] = values[:, 1], labels[1]
    dates = pd.bdate_range("2022-01-03", periods=count)
    returns = pd.DataFrame(values, dates, [f"S{i}" for i in range(assets)])
    inside = rng.dirichlet(np.full(assets, 3.0))
    subsets = []
    for k in range(groups):
        mine = labels == k
        if overlap and k:
            mine |= rng.random(assets) < 0.35
        benchmark = returns.loc[:, mine].mean(axis=1)
        if not (replicable and k < 3):
            benchmark += rng.normal(0.01 if losing and k % 2 == 0 else -0.002, 0.004, count)
        middle = inside[mine].sum().clip(max=1)
        width = {"band": rng.uniform(0.05, 0.6), "equal": 0.0, "mixed": 0.3 * (k % 2)}.get(bounds)
        lower, upper = (0, 1) if width is None else (middle * (1 - width), middle * (1 + width))
        subsets.append(Subset(f"K{k}", returns.columns[mine], benchmark, lower, min(upper, 1)))
    market = returns.mean(axis=1) + rng.normal(0.01 if losing else 0, 0.002, count)
    held = rng.dirichlet(np.ones(assets + 1)) * (rng.random(assets + 1) < 0.8)
    return Case(returns, subsets, market, pd.Series(held, [*returns.columns, "GONE"]))


def wide_market(seed, assets=120, count=40):
    """Large enough that most assets start outside the working set."""
    rng = np.random.default_rng(seed)
    values = 0.01 * rng.standard_t(4, (count, 1)) + 0.015 * rng.standard_t(4, (count, assets))
    dates = pd.bdate_range("2022-01-03", periods=count)
    returns = pd.DataFrame(values, dates, [f"S{i}" for i in range(assets)])
    thirds = [returns.iloc[:, k::3] for k in range(3)]
    subsets = [
        Subset(name, part.columns, part.mean(axis=1), 0.25, 0.45)
        for name, part in zip("ABC", thirds, strict=True)
    ]
    return returns, subsets, returns.mean(axis=1)
