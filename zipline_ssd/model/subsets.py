"""A named group of assets, with its own index and bounds on its exposure."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from numbers import Real

import pandas as pd

from zipline_ssd.errors import DataError


@dataclass(frozen=True, eq=False)
class Subset:
    """A group of assets, such as a sector. Subsets may overlap.

    Parameters
    ----------
    name
        Labels the subset in ``Solution.exposures`` and ``Solution.margins``.
    assets
        Labels of its columns in the table of returns.
    benchmark
        Returns of its index, on the dates of the table of returns. Only subset SSD needs it.
    lower, upper
        Bounds on the sum of its assets' weights, as fractions of the portfolio.
    """

    name: str
    assets: Iterable[Hashable]
    benchmark: pd.Series | None = None
    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.assets, str) or not isinstance(self.assets, Iterable):
            raise DataError(
                f"Subset {self.name!r}: assets must be a list of tickers, such as "
                f"[{self.assets!r}]."
            )
        object.__setattr__(self, "assets", tuple(dict.fromkeys(self.assets)))
        if not self.assets:
            raise DataError(f"Subset {self.name!r} has no assets. Give it some, or leave it out.")
        numeric = isinstance(self.lower, Real) and isinstance(self.upper, Real)
        if not (numeric and 0 <= self.lower <= self.upper and self.lower <= 1):
            raise DataError(
                f"Subset {self.name!r} has lower={self.lower} and upper={self.upper}. Give "
                "fractions of the portfolio with 0 <= lower <= upper, such as 0.10 and 0.15."
            )
