"""One symbol's daily bars, and the joining of those stored to those that Yahoo now gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Listing:
    """What Yahoo has under a symbol.

    Attributes
    ----------
    bars
        ``adj_close`` and ``volume`` by date; every row has a close.
    kind
        Yahoo's type of instrument, such as ``EQUITY`` or ``ETF``.
    first_trade
        When it began to trade, if Yahoo says.
    """

    bars: pd.DataFrame
    kind: str
    first_trade: pd.Timestamp | None


def are_one_history(stored: pd.DataFrame, fresh: pd.DataFrame) -> bool:
    """Whether the two overlap and have the same returns on most days, as a restatement leaves."""
    closes = stored["adj_close"].align(fresh["adj_close"], join="inner")
    if len(closes[0]) < 2:
        return len(closes[0]) == 1
    old, new = np.diff(np.log(closes))
    return bool(np.median(np.abs(old - new)) <= 0.1 * np.median(np.abs(old)) + 1e-6)


def spliced(stored: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
    """The ``fresh`` bars, and the ``stored`` ones for days that they lack, restated to match.

    Every dividend and split rescales all earlier closes. Bars that are not the same history cannot
    be joined without a false jump, so then the stored ones stand.
    """
    if not are_one_history(stored, fresh):
        return stored
    only_stored = stored[~stored.index.isin(fresh.index)]
    if only_stored.empty:
        return fresh
    ratios = (fresh / stored.where(stored > 0)).dropna(subset="adj_close")
    # Single volumes are often revised; only a split moves them all.
    split = ratios["volume"].median() if (ratios["volume"] > 0).any() else 1.0
    scale = ratios["adj_close"].reindex(only_stored.index, method="nearest")
    restated = only_stored.assign(
        adj_close=only_stored["adj_close"] * scale, volume=only_stored["volume"] * split
    )
    return pd.concat([fresh, restated]).sort_index()
