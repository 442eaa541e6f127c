"""One SSD model's data, apart from its bounds and limits: labelled returns, checked, as arrays."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from zipline_ssd.errors import DataError
from zipline_ssd.model.subsets import Subset
from zipline_ssd.model.tails import Margins, Tails
from zipline_ssd.text import some_of


@dataclass(frozen=True)
class Answer:
    """Weights as a route through the model found them, not yet checked."""

    weights: np.ndarray
    bound: float
    rounds: int


@dataclass(frozen=True, eq=False)
class Instance:
    """Returns, subsets and margins as arrays.

    ``members`` has the column numbers of each subset in ``subset_names``, and ``tails`` one entry
    for each of ``margin_names``.
    """

    returns: np.ndarray
    scenarios: pd.Index
    assets: pd.Index
    subset_names: pd.Index
    members: list[np.ndarray]
    margin_names: pd.Index
    tails: list[Tails]

    @cached_property
    def subset_counts(self) -> np.ndarray:
        """How many subsets each asset is in."""
        return np.bincount(self.membership.indices, minlength=len(self.assets))

    @cached_property
    def separable(self) -> bool:
        """Whether each subset has a margin of its own, and no asset is in two."""
        return self.margin_names is self.subset_names and self.subset_counts.max() == 1

    @cached_property
    def subset_of(self) -> np.ndarray:
        """The subset that each asset is in, if the instance is ``separable``."""
        subsets = np.empty(len(self.assets), dtype=int)
        for subset, columns in enumerate(self.members):
            subsets[columns] = subset
        return subsets

    @cached_property
    def scale(self) -> float:
        """Brings a typical return to 10. Raw margins, as small as 1e-6, drown in tolerances."""
        typical = float(np.median(np.sqrt(np.square(self.returns).mean(axis=0))))
        largest = max(float(np.abs(self.returns).max()), *(t.largest_move for t in self.tails))
        return 10 / (max(typical, largest / 1e3) or 1.0)

    @property
    def tie(self) -> float:
        """Unit margins closer than this cannot be told apart."""
        return min(1e-7 / self.scale, 1e-9)

    @cached_property
    def twins(self) -> list[np.ndarray]:
        """Groups of assets with the same returns and the same subsets."""
        # Random weights give distinct columns distinct sums, at a fraction of the cost of sorting.
        rng = np.random.default_rng(0)
        marks = (self.returns * rng.uniform(1, 2, (len(self.returns), 1))).sum(axis=0)
        for columns in self.members:
            marks[columns] += rng.uniform()
        distinct, counts = np.unique(marks, return_counts=True)
        return [np.flatnonzero(marks == mark) for mark in distinct[counts > 1]]

    @cached_property
    def membership(self) -> sparse.csr_array:
        """Subsets by assets: 1 where the asset is in the subset."""
        columns = np.concatenate([np.empty(0, dtype=int), *self.members])
        starts = np.cumsum([0, *map(len, self.members)])
        shape = (len(self.members), len(self.assets))
        return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape)

    def exposures(self, weights: np.ndarray) -> np.ndarray:
        return self.membership @ weights

    @cached_property
    def margins(self) -> Margins:
        """Call it with weights to get each margin."""
        return Margins(self.tails)

    def weakest_margins(self, weights: np.ndarray) -> np.ndarray:
        """For each asset, the smallest of the margins that it has a part in."""
        weakest = np.full(len(weights), np.inf)
        for tails, margin in zip(self.tails, self.margins(weights), strict=True):
            weakest[tails.columns] = np.minimum(weakest[tails.columns], margin)
        return weakest


def subset_instance(returns: pd.DataFrame, subsets: list[Subset], scaled: bool) -> Instance:
    """Subset SSD: one margin a subset, against its own index."""
    values = returns_array(returns)
    if not subsets:
        raise DataError("Subset SSD needs subsets. Give at least one, or use standard_ssd.")
    names, members = _memberships(returns, subsets)
    tails = []
    for subset, columns in zip(subsets, members, strict=True):
        owner = f"The benchmark of subset {subset.name!r}"
        benchmark = benchmark_array(subset.benchmark, returns.index, owner)
        tails.append(Tails(columns, values[:, columns], benchmark, scaled))
    instance = Instance(values, returns.index, returns.columns, names, members, names, tails)
    if not instance.subset_counts.all():
        raise DataError(
            "Subset SSD needs every asset in a subset, but these are in no subset: "
            f"{some_of(returns.columns[instance.subset_counts == 0])}. Add them to one, or drop "
            "their columns from returns."
        )
    return instance


def standard_instance(
    returns: pd.DataFrame, benchmark: pd.Series, subsets: list[Subset], scaled: bool
) -> Instance:
    """Standard SSD: one margin, of all assets against the market index."""
    values = returns_array(returns)
    names, members = _memberships(returns, subsets)
    market = benchmark_array(benchmark, returns.index, "The benchmark")
    tails = [Tails(np.arange(values.shape[1]), values, market, scaled)]
    return Instance(
        values, returns.index, returns.columns, names, members, pd.Index(["market"]), tails
    )


def subset_list(subsets: Iterable[Subset]) -> list[Subset]:
    """``subsets`` as a list, whatever iterable the user gave."""
    listed = list(subsets) if isinstance(subsets, Iterable) else [subsets]
    if not all(isinstance(subset, Subset) for subset in listed):
        raise DataError(
            "subsets must be a list of Subset objects, such as "
            "[Subset('Energy', ['XOM', 'CVX'], energy_returns)]."
        )
    return listed


def _memberships(returns: pd.DataFrame, subsets: list[Subset]) -> tuple[pd.Index, list[np.ndarray]]:
    names = pd.Index([subset.name for subset in subsets], dtype=object, tupleize_cols=False)
    if not names.is_unique:
        raise DataError(
            f"More than one subset is named {some_of(names[names.duplicated()].unique())}. "
            "Give each its own name."
        )
    position_of = {asset: position for position, asset in enumerate(returns.columns.tolist())}
    for subset in subsets:
        if unknown := [asset for asset in subset.assets if asset not in position_of]:
            raise DataError(
                f"Subset {subset.name!r} names unknown tickers: {some_of(unknown)}. Add their "
                "columns to returns, or take them out of the subset."
            )
    return names, [np.sort([position_of[asset] for asset in each.assets]) for each in subsets]


def returns_array(returns: pd.DataFrame) -> np.ndarray:
    """The table as finite floats, scenarios by assets."""
    if not isinstance(returns, pd.DataFrame):
        raise DataError(
            f"returns must be a DataFrame of scenarios by assets, not {type(returns).__name__}. "
            "Wrap it in pandas.DataFrame, with tickers as its columns."
        )
    if returns.empty:
        raise DataError(
            f"returns has {len(returns)} scenarios and {returns.shape[1]} assets. "
            "Give at least one of each."
        )
    _require_unique(returns.columns, "returns has more than one column for")
    _require_unique(returns.index, "returns has more than one row for")
    try:
        values = returns.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        values = None
    if values is None or any(dtype.kind in "mM" for dtype in set(returns.dtypes)):
        text = returns.columns.difference(returns.select_dtypes("number").columns, sort=False)
        raise DataError(
            f"returns holds values that are not numbers, in {some_of(text)}. Convert those "
            "columns with pandas.to_numeric, and keep dates in the index."
        )
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise DataError(
            f"The return of {returns.columns[column]} on {_label(returns.index[row])} is "
            f"{_name_of(values[row, column])} ({(~np.isfinite(values)).sum()} such in all). "
            "Drop that asset or that date; pct_change() leaves NaN in its first row."
        )
    return values


def benchmark_array(benchmark: pd.Series, scenarios: pd.Index, owner: str) -> np.ndarray:
    """A benchmark's returns in the order of ``scenarios``; ``owner`` names it in errors."""
    if not isinstance(benchmark, pd.Series):
        raise DataError(
            f"{owner} must be a pandas Series of its index's returns, on the dates of returns, "
            f"not {type(benchmark).__name__}."
        )
    if not benchmark.index.equals(scenarios):
        _require_unique(benchmark.index, f"{owner} has more than one return for")
        # Plain sets, because pandas will not compare naive dates with those in a time zone.
        theirs, ours = set(benchmark.index), set(scenarios)
        missing = [_label(date) for date in scenarios if date not in theirs]
        extra = [_label(date) for date in benchmark.index if date not in ours]
        if missing or extra:
            fault = f"lacks {some_of(missing)}" if missing else f"also has {some_of(extra)}"
            raise DataError(
                f"{owner} is not on the dates of returns: it {fault}. Give both the same dates "
                "and time zone, for example with benchmark.loc[returns.index]."
            )
        benchmark = benchmark.reindex(scenarios)
    try:
        values = benchmark.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(
            f"{owner} holds values that are not numbers. Convert it with pandas.to_numeric."
        ) from None
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values))[0]
        raise DataError(
            f"{owner} is {_name_of(values[row])} on {_label(scenarios[row])}. Supply that return, "
            "or drop the date from the benchmark and from returns."
        )
    return values


def _require_unique(labels: pd.Index, complaint: str) -> None:
    if not labels.is_unique:
        repeated = [_label(label) for label in labels[labels.duplicated()].unique()]
        raise DataError(f"{complaint} {some_of(repeated)}. Keep one of each.")


def _label(label: Hashable) -> str:
    return str(label).removesuffix(" 00:00:00")


def _name_of(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"
