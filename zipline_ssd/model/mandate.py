"""What a portfolio must respect: bounds on its exposures, and limits."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeVar

import numpy as np

from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import Constraint, HoldingLimit, MaxHoldings, MaxTurnover, MinPosition
from zipline_ssd.model.subsets import Subset

_Kind = TypeVar("_Kind")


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
    def convex_limits(self) -> list[Constraint]:
        return [each for each in self.constraints if not isinstance(each, HoldingLimit)]

    @property
    def convex(self) -> "Mandate":
        """Without the limits on holdings."""
        return replace(self, constraints=tuple(self.convex_limits))

    def limits(self, kind: type[_Kind]) -> list[_Kind]:
        return [each for each in self.constraints if isinstance(each, kind)]

    def without(self, *dropped: object) -> "Mandate":
        kept = [each for each in self.constraints if not any(each is one for one in dropped)]
        return replace(self, constraints=tuple(kept))

    def adding(self, constraint: Constraint) -> "Mandate":
        return replace(self, constraints=(*self.constraints, constraint))

    def held_columns(self, instance: Instance) -> np.ndarray:
        """The assets that a turnover limit may oblige the portfolio to keep."""
        held = np.zeros(len(instance.assets), dtype=bool)
        for limit in self.limits(MaxTurnover):
            held |= instance.assets.isin(limit.holdings.index[limit.holdings > 0])
        return np.flatnonzero(held)
