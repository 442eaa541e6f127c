"""The two models on labelled returns, and warnings of arguments that were probably not meant."""

import time
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from zipline_ssd.errors import DataError, SsdWarning
from zipline_ssd.model.instance import standard_instance, subset_instance, subset_list
from zipline_ssd.model.limits import Constraint, Mandate, MaxWeight
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.solving.optimise import optimise
from zipline_ssd.model.subsets import Subset
from zipline_ssd.text import some_of
from zipline_ssd.year import returns_a_year

# Each rule looks at most of a column, so that a real crash or a real leap does not count.
_LEAST_LEVEL = 0.5
# A typical move, annualised. For daily returns this is 16% on most days.
_LARGEST_MOVE = 2.5
# With fewer returns than this, one leap may be most of them.
_ENOUGH_RETURNS = 3


def subset_ssd(
    returns: pd.DataFrame,
    subsets: Iterable[Subset],
    *,
    scaled: bool = True,
    refine: bool = True,
    constraints: Iterable[Constraint] = (),
    solver: str = "clarabel",
) -> Solution:
    """The long-only portfolio whose weakest subset most improves on that subset's own index.

    With ``Tail_s`` the sum of the s worst of S returns divided by S, subset k has the margin ::

        u_k = min over s of [Tail_s(R_k @ w_k) - sum(w_k) * Tail_s(b_k)] / beta_s

    and the smallest ``u_k`` is maximised.

    Parameters
    ----------
    returns
        Simple returns, shape (S scenarios, N assets). Everything aligns with it by label.
    subsets
        Each with its benchmark and bounds. They may overlap, and must cover every asset.
    scaled
        ``beta_s`` is s/S if true, and 1 if false.
    refine
        Many portfolios share the optimum. If true, take the one with the largest sum of margins;
        if false, stop at any of them, as the paper does.
    constraints
        ``MaxWeight``, ``MaxActiveWeight``, ``MaxTurnover``, ``MaxTrackingError``, ``MaxHoldings``,
        ``MinPosition``, or functions from the CVXPY variable of the weights to a list of convex
        constraints. That variable has shape (N,), in column order: CVXPY ignores a Series' labels.
    solver
        ``"clarabel"``, or ``"highs"`` for linear models. If one fails on a linear model the other
        is tried, and ``Solution.fallback`` says so.

    Raises
    ------
    DataError
        If an argument cannot be used.
    InfeasibleError
        If the bounds and limits conflict.
    SolverError
        If no answer could be proved optimal to 1e-8; or, under ``MaxHoldings`` or ``MinPosition``,
        if none was found though one may exist.

    Warns
    -----
    SsdWarning
        If the returns or a benchmark look like prices, index levels or percentages, or caps by
        ticker name no asset.
    """
    started = time.perf_counter()
    _check_switches(scaled=scaled, refine=refine)
    subsets = subset_list(subsets)
    instance = subset_instance(returns, subsets, scaled)
    owners = {f"the benchmark of subset {each.name!r}": each.benchmark for each in subsets}
    mandate = Mandate.of(subsets, constraints)
    _warn_of_doubts(returns, owners, mandate)
    return optimise(instance, mandate, solver=solver, refine=refine, started=started)


def standard_ssd(
    returns: pd.DataFrame,
    benchmark: pd.Series,
    subsets: Iterable[Subset] = (),
    *,
    scaled: bool = True,
    constraints: Iterable[Constraint] = (),
    solver: str = "clarabel",
) -> Solution:
    """The long-only portfolio that most improves on one index, in its least favourable tail.

    It maximises ``min over s of [Tail_s(R @ w) - Tail_s(b)] / beta_s``.

    Parameters
    ----------
    returns
        Simple returns, shape (S scenarios, N assets).
    benchmark
        The index's returns on the same dates, shape (S,).
    subsets
        They only bound exposures here: they need no benchmark, and need not cover every asset.
    scaled, constraints, solver
        As for :func:`subset_ssd`, which also lists the errors.
    """
    started = time.perf_counter()
    _check_switches(scaled=scaled)
    subsets = subset_list(subsets)
    instance = standard_instance(returns, benchmark, subsets, scaled)
    mandate = Mandate.of(subsets, constraints)
    _warn_of_doubts(returns, {"the benchmark": benchmark}, mandate)
    return optimise(instance, mandate, solver=solver, started=started)


def _check_switches(**switches: object) -> None:
    for name, value in switches.items():
        if value not in (True, False):
            raise DataError(f"{name} cannot be {value!r}. Give True or False.")


def _warn_of_doubts(
    returns: pd.DataFrame, benchmarks: dict[str, pd.Series], mandate: Mandate
) -> None:
    """``benchmarks`` are by how messages call them."""
    year = returns_a_year(returns.index)
    doubts = []
    if doubt := _doubt(returns.to_numpy(dtype=float), year):
        doubts.append((f"returns ({some_of(returns.columns[doubt[0]])})", doubt[1]))
    for owner, benchmark in benchmarks.items():
        if doubt := _doubt(benchmark.to_numpy(dtype=float)[:, None], year):
            doubts.append((owner, doubt[1]))
    if doubts:
        reason = doubts[0][1]
        owners = some_of([owner for owner, each in doubts if each == reason], 3)
        warnings.warn(f"The values of {owners} {reason}", SsdWarning, stacklevel=3)
    # A list of bans may rightly name none of the assets, so this is no error.
    for caps in (each.limit for each in mandate.limits(MaxWeight)):
        if isinstance(caps, pd.Series) and len(caps) and not caps.index.isin(returns.columns).any():
            warnings.warn(
                f"MaxWeight caps nothing: its tickers ({some_of(caps.index)}) are not among the "
                "columns of returns. Spell them alike.",
                SsdWarning,
                stacklevel=3,
            )


def _doubt(values: np.ndarray, year: int) -> tuple[np.ndarray, str] | None:
    """A mask of the suspect columns, and the rest of a sentence about them."""
    lowest, enough = values.min(axis=0), len(values) >= _ENOUGH_RETURNS
    levels = (lowest > 0) & ((values > _LEAST_LEVEL).mean(axis=0) > 0.5)
    if levels.any() and (enough or levels.all()):
        return levels, (
            "are all positive and large, like prices or index levels. Give simple returns, such "
            "as prices.pct_change().iloc[1:]."
        )
    if (lowest < -1).any():
        return lowest < -1, (
            "go below -1, a loss of more than everything, like percentages or log returns. Give "
            "simple returns as fractions, with 0.01 for 1%."
        )
    large = (np.abs(values) > _LARGEST_MOVE / np.sqrt(year)).mean(axis=0) > 0.5
    if enough and large.mean() > 0.5:
        return large, (
            f"are typically {np.median(np.abs(values[:, large])):.2g} in size, like percentages or "
            "prices. Give simple returns as fractions, with 0.01 for 1%."
        )
    return None
