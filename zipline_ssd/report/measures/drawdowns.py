"""A run's deepest falls. pyfolio has the same table, but takes seconds to import."""

from typing import NamedTuple

import pandas as pd


class Drawdown(NamedTuple):
    """A fall, as a fraction of its peak. ``recovery`` is None if the peak was never regained."""

    depth: float
    peak: pd.Timestamp
    trough: pd.Timestamp
    recovery: pd.Timestamp | None


def deepest_drawdowns(growth: pd.Series, most: int) -> list[Drawdown]:
    """The deepest falls of a value by date, each from one peak until that peak is regained."""
    depths = 1 - growth / growth.cummax()
    at_peak = depths == 0
    peaks = [*depths.index[at_peak], None]
    spells = depths[~at_peak].groupby(at_peak.cumsum())
    troughs = spells.idxmax()
    return [
        Drawdown(depth, peaks[spell - 1], troughs[spell], peaks[spell])
        for spell, depth in spells.max().nlargest(most).items()
    ]
