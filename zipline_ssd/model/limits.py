"""A mandate and its limits: convex constraints on the weights, and limits on the stocks held."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from numbers import Real
from typing import ClassVar, TypeVar

import cvxpy as cp
import numpy as np
import pandas as pd

from zipline_ssd.errors import DataError
from zipline_ssd.model.instance import Instance, benchmark_array
from zipline_ssd.model.subsets import Subset
from zipline_ssd.text import counted, some_of
from zipline_ssd.year import returns_a_year

# Weights that drifted with borrowed cash sum to a little over 1; shares or percentages to far more.
_LARGEST_TOTAL_WEIGHT = 1.25

_Kind = TypeVar("_Kind")


@dataclass(frozen=True, eq=False)
class MaxHoldings:
    """At most ``count`` assets have a weight above 0.

    The portfolio may then fall short of the optimum, by at most ``Solution.gap``.
    """

    count: int

    def __post_init__(self) -> None:
        if not (_is_number(self.count) and self.count >= 1 and float(self.count).is_integer()):
            raise DataError(
                f"MaxHoldings got the count {self.count!r}. Give a whole number of stocks, at "
                "least 1, such as 30."
            )
        object.__setattr__(self, "count", int(self.count))

    def _described(self) -> str:
        return f"the limit of {counted(self.count, 'holding')} (MaxHoldings)"


@dataclass(frozen=True, eq=False)
class MinPosition:
    """Each asset weighs at least ``weight``, a fraction of the portfolio, or is not held.

    The portfolio may then fall short of the optimum, by at most ``Solution.gap``.
    """

    weight: float
    # By asset: positions that an account may not sell, and so holds however small they are.
    _exempt: np.ndarray | bool = field(default=False, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not (_is_number(self.weight) and 0 <= self.weight <= 1):
            raise DataError(
                f"MinPosition got the weight {self.weight!r}. Give a fraction of the portfolio "
                "from 0 to 1, such as 0.015 for 1.5%."
            )
        object.__setattr__(self, "weight", float(self.weight))

    def _described(self) -> str:
        return f"the minimum position of {percent(self.weight)} (MinPosition)"


HoldingLimit = MaxHoldings | MinPosition


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


@dataclass(frozen=True, eq=False)
class Limit(ABC):
    """A ceiling on one convex measure of the weights."""

    limit: float
    _measured: ClassVar[str]

    def __post_init__(self) -> None:
        if not (_is_number(self.limit) and 0 <= self.limit < math.inf):
            raise DataError(
                f"{type(self).__name__} got the limit {self.limit!r}. Give a fraction that is not "
                "negative, such as 0.05 for 5%."
            )

    @abstractmethod
    def _measure(self, weights: cp.Variable, instance: Instance) -> cp.Expression:
        """What is limited; every entry, if it is a vector."""

    def _constraints(self, weights: cp.Variable, instance: Instance) -> list[cp.Constraint]:
        return [self._measure(weights, instance) <= self.limit]

    def _described(self) -> str:
        return f"the {self._measured} of {percent(self.limit)} ({type(self).__name__})"

    def _remedy(self, least: float) -> str:
        """What to do, if the least limit that can be met is ``least``."""
        return f"raise the {self._measured} to {percent(least)}"


@dataclass(frozen=True, eq=False)
class MaxWeight(Limit):
    """No asset weighs more than ``limit``.

    Parameters
    ----------
    limit
        A fraction of the portfolio, or a Series of them by ticker. A cap of 0 bans a stock, and an
        asset that the Series lacks is free.
    """

    limit: float | pd.Series
    _measured = "weight cap"

    def __post_init__(self) -> None:
        if isinstance(self.limit, pd.Series):
            # An infinite cap is a usual way to say that there is none.
            caps = self.limit.replace(math.inf, 1.0)
            object.__setattr__(self, "limit", _checked_weights(caps, "MaxWeight", "caps", math.inf))
        else:
            super().__post_init__()

    @property
    def _by_ticker(self) -> bool:
        return isinstance(self.limit, pd.Series)

    def _caps(self, instance: Instance) -> np.ndarray:
        if isinstance(self.limit, pd.Series):
            return self.limit.reindex(instance.assets, fill_value=1.0).to_numpy()
        return np.full(len(instance.assets), float(self.limit))

    def _measure(self, weights: cp.Variable, instance: Instance) -> cp.Expression:
        return weights - self._caps(instance) if self._by_ticker else weights

    def _constraints(self, weights: cp.Variable, instance: Instance) -> list[cp.Constraint]:
        return [weights <= self._caps(instance)]

    def _described(self) -> str:
        return "the caps by ticker (MaxWeight)" if self._by_ticker else super()._described()

    def _remedy(self, least: float) -> str:
        return f"raise each cap by {percent(least)}" if self._by_ticker else super()._remedy(least)


@dataclass(frozen=True, eq=False)
class MaxTurnover(Limit):
    """One-way turnover, half the L1 distance from ``holdings``, is at most ``limit``.

    Parameters
    ----------
    limit
        A fraction of the portfolio.
    holdings
        Today's weights by ticker; what they lack of 1 is cash. A ticker that is not among the
        returns' columns must be sold, and the sale counts. With no holdings at all the limit does
        not apply: the first purchase from cash is exempt.
    """

    holdings: pd.Series
    # An account's own weights need no guard against units, and sum to far more than 1 in debt.
    _most_held: float = field(default=_LARGEST_TOTAL_WEIGHT, kw_only=True, repr=False)
    _measured = "turnover limit"

    def __post_init__(self) -> None:
        super().__post_init__()
        held = _checked_weights(self.holdings, "MaxTurnover", "holdings", self._most_held)
        object.__setattr__(self, "holdings", held)

    def _measure(self, weights: cp.Variable, instance: Instance) -> cp.Expression:
        total = self.holdings.sum()
        if total == 0:
            return cp.Constant(0.0)
        held = self.holdings.reindex(instance.assets, fill_value=0.0).to_numpy()
        kept = np.flatnonzero(held)
        # Purchases equal sales plus the cash put to work, so only held assets need a variable.
        sales = cp.sum(cp.pos(held[kept] - weights[kept])) if len(kept) else cp.Constant(0.0)
        forced_sales = total - held.sum()
        return sales + forced_sales + (1 - total) / 2


@dataclass(frozen=True, eq=False)
class MaxTrackingError(Limit):
    """In-sample tracking error against ``benchmark`` is at most ``limit``.

    It is the sample deviation of the differences in return, times the root of the returns in a
    year: 252 for an exchange's sessions, 365 for every day, 52 for weeks and 12 for months.

    With fewer scenarios than assets it understates the tracking error that follows. To aim at
    that one, use the setting ``tracking_budget``.

    Parameters
    ----------
    limit
        An annual fraction, such as 0.03.
    benchmark
        The index's returns, on the dates of the table of returns.
    """

    benchmark: pd.Series
    # A calendar's year, which a short window's dates may not show.
    _year: int | None = field(default=None, kw_only=True, repr=False)
    _measured = "tracking-error limit"

    def _measure(self, weights: cp.Variable, instance: Instance) -> cp.Expression:
        index = benchmark_array(self.benchmark, instance.scenarios, "MaxTrackingError's benchmark")
        if len(index) < 2:
            raise DataError("Tracking error needs at least two scenarios. Give more returns.")
        active = instance.returns - index[:, None]
        year = self._year or returns_a_year(instance.scenarios)
        annualised = (active - active.mean(axis=0)) * math.sqrt(year / (len(index) - 1))
        return cp.norm2(annualised @ weights)


@dataclass(frozen=True, eq=False)
class MaxActiveWeight(Limit):
    """No asset's weight differs from its index weight by more than ``limit``.

    Parameters
    ----------
    limit
        A fraction of the portfolio, such as 0.01.
    index_weights
        Fractions by ticker, used as they are. An asset that it lacks has an index weight of 0. A
        ticker that is not among the returns' columns cannot be bought, and is not limited.
    """

    index_weights: pd.Series
    _measured = "active-weight limit"

    def __post_init__(self) -> None:
        super().__post_init__()
        checked = _checked_weights(self.index_weights, "MaxActiveWeight", "index weights")
        object.__setattr__(self, "index_weights", checked)

    def _centre(self, instance: Instance) -> np.ndarray:
        if not self.index_weights.index.isin(instance.assets).any():
            raise DataError(
                f"MaxActiveWeight's tickers ({some_of(self.index_weights.index)}) are not among "
                "the columns of returns. Spell them alike."
            )
        return self.index_weights.reindex(instance.assets, fill_value=0.0).to_numpy()

    def _measure(self, weights: cp.Variable, instance: Instance) -> cp.Expression:
        return cp.abs(weights - self._centre(instance))

    def _constraints(self, weights: cp.Variable, instance: Instance) -> list[cp.Constraint]:
        # As plain bounds these add no rows or variables to the master problem.
        centre = self._centre(instance)
        return [weights >= centre - self.limit, weights <= centre + self.limit]


@dataclass(frozen=True, eq=False)
class MaxActiveExposure(Limit):
    """The portfolio's mean of ``scores``, one an asset, is within ``limit`` of the index's."""

    scores: np.ndarray
    of_index: float
    setting: str

    def _measure(self, weights: cp.Variable, instance: Instance) -> cp.Expression:
        active = self.scores @ weights - self.of_index
        return cp.hstack([active, -active])

    def _described(self) -> str:
        return f"the {self.setting} of {self.limit:g}"

    def _remedy(self, least: float) -> str:
        return f"raise {self.setting} to {least:.8g}"


def _checked_weights(
    weights: pd.Series, owner: str, what: str, most: float = _LARGEST_TOTAL_WEIGHT
) -> pd.Series:
    if not isinstance(weights, pd.Series) or not weights.index.is_unique:
        raise DataError(f"{owner} needs {what} as a pandas Series of weights, each ticker once.")
    values = pd.to_numeric(weights, errors="coerce").astype(float)
    unusable = values.index[~(np.isfinite(values) & (values >= 0))]
    if len(unusable):
        raise DataError(
            f"{owner}'s {what} are negative or not numbers for {some_of(unusable)}. Give "
            "long-only weights, with 0 for a stock that is not held, or drop those tickers."
        )
    if values.sum() > most:
        raise DataError(
            f"{owner}'s {what} sum to {values.sum():g}. Give weights that sum to at most 1, not "
            "shares or percentages."
        )
    return values


OwnConstraint = Callable[[cp.Variable], Iterable[cp.Constraint] | cp.Constraint]
Constraint = Limit | HoldingLimit | OwnConstraint


@dataclass(frozen=True, eq=False)
class Mandate:
    """``lower`` and ``upper`` have an entry a subset."""

    lower: np.ndarray
    upper: np.ndarray
    constraints: tuple[Constraint, ...] = ()

    @classmethod
    def of(cls, subsets: list[Subset], constraints: Iterable[Constraint] | Constraint) -> "Mandate":
        lower = np.array([subset.lower for subset in subsets], dtype=float)
        upper = np.array([min(subset.upper, 1.0) for subset in subsets], dtype=float)
        if not isinstance(constraints, Iterable):
            constraints = [constraints]
        return cls(lower, upper, tuple(constraints))

    @property
    def max_holdings(self) -> int:
        """The most stocks that may be held."""
        return min((limit.count for limit in self.limits(MaxHoldings)), default=sys.maxsize)

    @property
    def min_position(self) -> float:
        """The least weight of a stock that is held."""
        return max((limit.weight for limit in self.limits(MinPosition)), default=0.0)

    def min_positions(self, assets: int) -> np.ndarray:
        """The least weight of each asset, if it is held."""
        least = [np.where(each._exempt, 0.0, each.weight) for each in self.limits(MinPosition)]
        return reduce(np.maximum, least, np.zeros(assets))

    @property
    def limits_holdings(self) -> bool:
        return any(isinstance(each, HoldingLimit) for each in self.constraints)

    @property
    def convex_limits(self) -> list[Limit | OwnConstraint]:
        return [each for each in self.constraints if not isinstance(each, HoldingLimit)]

    @property
    def convex(self) -> "Mandate":
        """Without the limits on holdings."""
        return replace(self, constraints=tuple(self.convex_limits))

    @property
    def unbounded(self) -> "Mandate":
        """Without the bounds on exposures."""
        return replace(self, lower=np.zeros_like(self.lower), upper=np.ones_like(self.upper))

    @property
    def bounded(self) -> np.ndarray:
        """By subset, whether its bounds limit anything."""
        return (self.lower > 0) | (self.upper < 1)

    def limits(self, kind: type[_Kind]) -> list[_Kind]:
        return [each for each in self.constraints if isinstance(each, kind)]

    def without(self, *dropped: object) -> "Mandate":
        kept = [each for each in self.constraints if not any(each is one for one in dropped)]
        return replace(self, constraints=tuple(kept))

    def adding(self, constraint: Constraint) -> "Mandate":
        return replace(self, constraints=(*self.constraints, constraint))

    def within(self, least: np.ndarray, most: np.ndarray) -> "Mandate":
        """With each weight from ``least`` to ``most``."""
        return self.adding(lambda weights: [weights >= least, weights <= most])

    def described(self, constraint: Constraint) -> str:
        """One of its constraints, as a message names it."""
        if isinstance(constraint, Limit | HoldingLimit):
            return constraint._described()
        return f"your own constraint (number {self.constraints.index(constraint) + 1} in the list)"

    def held_columns(self, instance: Instance) -> np.ndarray:
        """The assets that a turnover limit may oblige the portfolio to keep."""
        held = np.zeros(len(instance.assets), dtype=bool)
        for limit in self.limits(MaxTurnover):
            held |= instance.assets.isin(limit.holdings.index[limit.holdings > 0])
        return np.flatnonzero(held)


def percent(fraction: float) -> str:
    """A fraction as the messages about infeasible models give it."""
    return f"{100 * fraction:.8g}%"


def rounded_up(fraction: float) -> float:
    """So that advice works as it is printed."""
    return math.ceil(fraction * 1e5 - 1e-6) / 1e5


def rounded_down(fraction: float) -> float:
    return math.floor(fraction * 1e5 + 1e-6) / 1e5
