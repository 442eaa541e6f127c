"""The limits on which stocks are held. They are not convex, so a search meets them."""

from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from zipline_ssd.errors import DataError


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


HoldingLimit = MaxHoldings | MinPosition


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
