"""The two models as skfolio estimators, for returns of any frequency, dated or not."""

import warnings
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zipline_ssd.errors import DataError, InfeasibleError, SsdWarning
from zipline_ssd.model.instance import returns_array
from zipline_ssd.model.limits import (
    Constraint,
    MaxHoldings,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    MinPosition,
)
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.ssd import standard_ssd, subset_ssd
from zipline_ssd.model.subsets import Subset
from zipline_ssd.text import some_of

try:
    from skfolio.optimization import BaseOptimization
    from sklearn.utils.validation import validate_data
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'The estimators need an extra. Run: pip install "zipline-ssd[skfolio]"', name=error.name
    ) from None

__all__ = ["StandardSSD", "SubsetSSD"]

# A long-only fallback of skfolio's can leave a weight this far below 0.
_SOLVER_NOISE = 1e-7
_KEEP_NAMES = 'A Pipeline keeps the names of X only after set_output(transform="pandas").'


@dataclass(kw_only=True, eq=False, repr=False)
class _SSD(BaseOptimization):
    """The parameters of both estimators. As scikit-learn requires, `fit` is what checks them."""

    sectors: Mapping[Any, Any] | pd.Series | Sequence[Any] | None = None
    bounds: Mapping[Any, tuple[float, float]] | tuple[float, float] | None = None
    scaled: bool = True
    max_weight: float | pd.Series | None = None
    max_holdings: int | None = None
    min_position: float | None = None
    max_turnover: float | None = None
    max_tracking_error: float | None = None
    constraints: Sequence[Constraint] | Constraint = ()
    solver: str = "clarabel"
    portfolio_params: dict[str, Any] | None = None
    fallback: Any = None
    previous_weights: Mapping[Any, float] | ArrayLike | None = None
    raise_on_failure: bool = True

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Choose the weights, from the assets' simple returns ``X`` and the indices' ``y``."""
        self.solution_: Solution | None = None  # An earlier fit's must not outlive a fallback.
        if np.ndim(X) != 2:
            raise DataError(f"X has shape {np.shape(X)}. Give returns as observations by assets.")
        validate_data(self, X, skip_check_array=True)
        returns, self._is_labelled = pd.DataFrame(X), isinstance(X, pd.DataFrame)
        returns = pd.DataFrame(returns_array(returns), returns.index, returns.columns)
        indices = pd.DataFrame(index=returns.index) if y is None else pd.DataFrame(y)
        if not (self._is_labelled and isinstance(y, pd.Series | pd.DataFrame)):
            if len(indices) != len(returns):
                raise DataError(f"X has {len(returns)} rows and y {len(indices)}. Give the same.")
            indices = indices.set_axis(returns.index)
        self.solution_ = self._solve(returns, indices)
        self.weights_ = self.solution_.weights.to_numpy(copy=True)
        return self

    @property
    def needs_previous_weights(self) -> bool:
        """Whether skfolio must hand each window's weights on to the next."""
        limited = any(isinstance(each, MaxTurnover) for each in self._stated_constraints())
        return limited or super().needs_previous_weights

    @abstractmethod
    def _solve(self, returns: pd.DataFrame, indices: pd.DataFrame) -> Solution:
        """``indices`` is ``y``, with no columns if there is none."""

    def _sector_table(self) -> pd.Series:
        """A row for each asset and each of its sectors."""
        sectors = {} if self.sectors is None else self.sectors
        return pd.Series(sectors, dtype=object).explode().dropna()

    def _subsets(self, assets: pd.Index) -> list[Subset]:
        table = self._sector_table()
        if isinstance(self.sectors, list | tuple | np.ndarray) and len(self.sectors) == len(assets):
            table.index = assets[table.index]
        # A step before this one may have dropped columns, and positions would then be others'.
        is_shifted = not self._is_labelled and set(table.index) != set(assets)
        if len(table) and (is_shifted or not table.index.isin(assets).any()):
            raise DataError(
                f"sectors has {some_of(table.index.unique())}, but the columns of X are "
                f"{some_of(assets)}. Map each asset to its sector. {_KEEP_NAMES}"
            )
        kept = table[table.index.isin(assets)]
        members = {name: rows.index for name, rows in kept.groupby(kept, sort=False)}
        bounds = self._bounds(members, set(table))
        if empty := [name for name in bounds if name not in members and bounds[name][0] > 0]:
            raise InfeasibleError(
                f"X has no asset in {some_of(empty)}, whose lower bound is above 0. Lower it, "
                "select fewer assets away, or set a fallback."
            )
        return [Subset(name, members[name], None, *bounds.get(name, ())) for name in members]

    def _bounds(self, present: Iterable[Hashable], known: set[Hashable]) -> dict[Any, Any]:
        if self.bounds is None:
            return {}
        bounds: dict[Any, Any] = dict.fromkeys(present, self.bounds)
        if isinstance(self.bounds, Mapping | pd.Series):
            bounds = dict(self.bounds)
        if not known or bounds.keys() - known or any(np.shape(b) != (2,) for b in bounds.values()):
            raise DataError(
                f"bounds cannot be {self.bounds!r}. Give (lower, upper) for every sector, or such "
                f"a pair by sector. The sectors are: {some_of(sorted(map(str, known))) or 'none'}."
            )
        return bounds

    def _stated_constraints(self) -> list[Constraint]:
        stated = self.constraints
        return list(stated) if isinstance(stated, Iterable) else [stated] if stated else []

    def _limits(self, returns: pd.DataFrame, market: pd.DataFrame) -> Iterator[Constraint]:
        """Every limit, with this window's holdings and index."""
        limits = self._stated_constraints()
        plain: dict[Any, Any] = {
            MaxWeight: self.max_weight,
            MaxHoldings: self.max_holdings,
            MinPosition: self.min_position,
        }
        limits += [kind(value) for kind, value in plain.items() if value is not None]
        if self.max_turnover is not None:
            limits.append(MaxTurnover(self.max_turnover, pd.Series(dtype=float)))
        if self.max_tracking_error is not None:
            limits.append(MaxTrackingError(self.max_tracking_error, _market_index(returns, market)))
        for limit in limits:
            if isinstance(limit, MaxTurnover) and self.previous_weights is not None:
                limit = replace(limit, holdings=self._holdings(returns.columns))
            if isinstance(limit, MaxTrackingError):
                index = limit.benchmark
                if self._is_labelled and isinstance(index, pd.Series):
                    index = index[index.index.isin(returns.index)]
                limit = replace(limit, benchmark=index, _year=self._year(returns.index))
            yield limit

    def _year(self, dates: pd.Index) -> int | None:
        year = (self.portfolio_params or {}).get("annualization_factor")
        if year is None and not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
            warnings.warn(
                "X has no dates, so the limit on tracking error takes a year to be 252 rows. State "
                'it in the estimator, as in portfolio_params={"annualization_factor": 52}.',
                SsdWarning,
                stacklevel=2,
            )
        return year

    def _holdings(self, assets: pd.Index) -> pd.Series:
        """By name they may have assets that X no longer has, whose sale counts as turnover."""
        stated = self.previous_weights
        by_name = isinstance(stated, Mapping | pd.Series)
        if not by_name and np.shape(stated) not in ((), assets.shape):  # type: ignore[arg-type]
            raise DataError(f"previous_weights does not fit the columns of X. {_KEEP_NAMES}")
        held = pd.Series(stated, None if by_name else assets, dtype=float)
        if not (self._is_labelled or held.index.isin(assets).all()):
            raise DataError(f"previous_weights has names, and X has none. {_KEEP_NAMES}")
        return held.mask(held.between(-_SOLVER_NOISE, 0), 0.0)


def _market_index(returns: pd.DataFrame, columns: pd.DataFrame) -> pd.Series:
    # MultipleRandomizedCV picks the same columns of y as of X, so it needs the index in each.
    if columns.shape[1] > 1 and len(columns.T.drop_duplicates()) > 1:
        raise DataError(
            f"y has several columns that could be the market's index: {some_of(columns)}. Give one."
        )
    return columns.iloc[:, 0] if columns.shape[1] else returns.mean(axis=1)


class StandardSSD(_SSD):
    """`standard_ssd` as an estimator: the portfolio that most improves on one index.

    In ``fit(X, y)``, ``X`` has shape (n_observations, n_assets) and ``y``, the index's returns,
    (n_observations,). Without ``y`` the index is the mean of the columns of ``X``.

    Parameters
    ----------
    sectors
        By asset, its sector or a list of them. Or a list, with an entry a column of ``X``.
    bounds
        ``(lower, upper)`` on the weight of every sector, or such a pair by sector.
    scaled, constraints, solver
        As for `standard_ssd`. A `MaxTrackingError` is cut to the rows of ``X``, and the holdings
        of a `MaxTurnover` give way to ``previous_weights``.
    max_weight, max_holdings, min_position
        Short for `MaxWeight`, `MaxHoldings` and `MinPosition`.
    max_turnover
        The most one-way turnover from ``previous_weights``; without them it does not apply. It is
        the whole portfolio's, where skfolio's own optimisers limit each asset's.
    max_tracking_error
        The most annual tracking error in sample. The year is the ``annualization_factor`` of
        ``portfolio_params``, or else as the dates show, or else 252 rows.
    portfolio_params, fallback, previous_weights, raise_on_failure
        As for skfolio's `BaseOptimization`.

    Attributes
    ----------
    weights_
        Shape (n_assets,).
    solution_
        The `Solution`, with its margins and proof. None if the fit failed, or fell back.
    """

    def _solve(self, returns: pd.DataFrame, indices: pd.DataFrame) -> Solution:
        return standard_ssd(
            returns,
            _market_index(returns, indices),
            self._subsets(returns.columns),
            scaled=self.scaled,
            constraints=self._limits(returns, indices),
            solver=self.solver,
        )


@dataclass(kw_only=True, eq=False, repr=False)
class SubsetSSD(_SSD):
    """`subset_ssd` as an estimator: in each sector, the stocks that most improve on its index.

    It has the parameters and attributes of `StandardSSD`, needs ``sectors``, and takes ``refine``
    as `subset_ssd` does. In ``fit(X, y)``, ``y`` has a column for each sector's index: by name, or
    in an array in the order of the sorted names. One more is the market's, which only
    ``max_tracking_error`` uses. An index that ``y`` lacks is the mean of its assets in ``X``.
    """

    refine: bool = True

    def _solve(self, returns: pd.DataFrame, indices: pd.DataFrame) -> Solution:
        names = sorted(set(self._sector_table()))
        if not names:
            raise DataError("SubsetSSD needs sectors, such as sectors={'XOM': 'Energy', ...}.")
        if isinstance(indices.columns, pd.RangeIndex) and (width := indices.shape[1]):
            labels = {1: ["market"], len(names): names, len(names) + 1: [*names, "market"]}
            if width not in labels:
                raise DataError(f"y has {width} columns. Give one for each of {some_of(names)}.")
            indices = indices.set_axis(labels[width], axis=1)
        subsets = self._subsets(returns.columns)
        built = {
            s.name: returns[list(s.assets)].mean(axis=1) for s in subsets if s.name not in indices
        }
        if built and not indices.empty:
            warnings.warn(
                f"y has no column for {some_of(built)}, so those indices are built with equal "
                f"weights. Its columns are {some_of(indices)}.",
                SsdWarning,
                stacklevel=4,
            )
        market = indices.drop(columns=names, errors="ignore")
        if self.max_tracking_error is not None and market.empty and not indices.empty:
            raise DataError("max_tracking_error needs the market's index. Add it to y as a column.")
        return subset_ssd(
            returns,
            [replace(s, benchmark=indices.get(s.name, built.get(s.name))) for s in subsets],
            scaled=self.scaled,
            refine=self.refine,
            constraints=self._limits(returns, market),
            solver=self.solver,
        )
