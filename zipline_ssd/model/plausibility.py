"""Warnings of arguments that can be used, but are probably not what was meant."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from zipline_ssd.errors import SsdWarning
from zipline_ssd.model.limits import MaxWeight
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.text import some_of
from zipline_ssd.year import returns_a_year

# Each rule looks at most of a column, so that a real crash or a real leap does not count.
_LEAST_LEVEL = 0.5
# A typical move, annualised. For daily returns this is 16% on most days.
_LARGEST_MOVE = 2.5
# With fewer returns than this, one leap may be most of them.
_ENOUGH_RETURNS = 3


def warn_unless_returns(returns: pd.DataFrame, benchmarks: Mapping[str, pd.Series]) -> None:
    """Warn once if ``returns``, or ``benchmarks`` by how messages call them, are implausible."""
    year = returns_a_year(returns.index)
    values = returns.to_numpy(dtype=float)
    doubts = []
    if doubt := _doubt(values, year):
        doubts.append((f"returns ({some_of(returns.columns[doubt[0]])})", doubt[1]))
    for owner, benchmark in benchmarks.items():
        if doubt := _doubt(benchmark.to_numpy(dtype=float)[:, None], year):
            doubts.append((owner, doubt[1]))
    if doubts:
        reason = doubts[0][1]
        owners = some_of([owner for owner, each in doubts if each == reason], 3)
        warnings.warn(f"The values of {owners} {reason}", SsdWarning, stacklevel=3)


def warn_of_unused_caps(mandate: Mandate, assets: pd.Index) -> None:
    """A list of bans may rightly name none of the assets, so this is no error."""
    for caps in (each.limit for each in mandate.limits(MaxWeight)):
        if isinstance(caps, pd.Series) and len(caps) and not caps.index.isin(assets).any():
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
