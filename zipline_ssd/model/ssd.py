"""The two models, on labelled returns."""

import time
from collections.abc import Iterable

import pandas as pd

from zipline_ssd.errors import DataError
from zipline_ssd.model.instance import standard_instance, subset_instance, subset_list
from zipline_ssd.model.limits import Constraint
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.plausibility import warn_of_unused_caps, warn_unless_returns
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.solving.optimise import optimise
from zipline_ssd.model.subsets import Subset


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
    warn_unless_returns(returns, owners)
    mandate = Mandate.of(subsets, constraints)
    warn_of_unused_caps(mandate, instance.assets)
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
    warn_unless_returns(returns, {"the benchmark": benchmark})
    mandate = Mandate.of(subsets, constraints)
    warn_of_unused_caps(mandate, instance.assets)
    return optimise(instance, mandate, solver=solver, started=started)


def _check_switches(**switches: object) -> None:
    for name, value in switches.items():
        if value not in (True, False):
            raise DataError(f"{name} cannot be {value!r}. Give True or False.")
