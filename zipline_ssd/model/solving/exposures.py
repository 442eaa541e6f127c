"""Both stages of subset SSD when each margin is its exposure times a known unit margin."""

import numpy as np


def _best_worst_margin(units: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """Stage 1: the largest ``min(exposures * units)`` over exposures that sum to 1 in bounds."""
    gains, losses = units > 0, units < 0
    worst = np.maximum(lower * units, upper * units).min()
    # To reach V, a gaining subset needs at least V / unit, and a losing one may take at most that.
    if gains.any():
        room = 1 - lower[~gains].sum()
        worst = min(worst, _fill_level(0.0, 1 / units[gains], lower[gains], upper[gains], room))
    if losses.any():
        # The same question, put in terms of what the losing subsets leave unused.
        excess = upper[~losses].sum() - 1
        slopes = -1 / units[losses]
        worst = min(worst, _fill_level(0.0, slopes, -upper[losses], -lower[losses], excess))
    return float(worst)


def best_exposures(
    units: np.ndarray, lower: np.ndarray, upper: np.ndarray, tie: float
) -> tuple[np.ndarray, float]:
    """The exposures of both stages, and the optimum of the first.

    Unit margins within ``tie`` of each other, or of 0, count as equal.
    Stage 2 keeps every margin at the optimum of stage 1, and gives what is left to the highest
    unit margins. Equal ones share it so as to stay nearest the middle of their bounds.
    """
    units = np.where(np.abs(units) <= tie, 0.0, units)
    worst = _best_worst_margin(units, lower, upper)
    needed = np.clip(worst / np.where(units == 0, 1.0, units), lower, upper)
    least, most = np.where(units > 0, needed, lower), np.where(units < 0, needed, upper)
    middle = (lower + upper) / 2
    ranked = np.argsort(-units, kind="stable")
    # The best are filled to the top, up to the subset at which the money runs out.
    spare = 1 - least.sum()
    last = ranked[min((most - least)[ranked].cumsum().searchsorted(spare), len(ranked) - 1)]
    equals = np.abs(units - units[last]) <= tie
    exposures = np.where(units > units[last], most, least)
    low, high, rest = least[equals], most[equals], 1 - exposures[~equals].sum()
    shift = rest - middle[last]
    if len(low) > 1:
        shift = _fill_level(middle[equals], np.ones(len(low)), low, high, rest)
    exposures[equals] = (middle[equals] + shift).clip(low, high)
    return exposures, worst


def _fill_level(
    offsets: np.ndarray | float, slopes: np.ndarray, low: np.ndarray, high: np.ndarray, total: float
) -> float:
    """The largest t with ``clip(offsets + slopes * t, low, high).sum() <= total``."""
    kinks = np.sort(np.concatenate([(low - offsets) / slopes, (high - offsets) / slopes]))
    sums = np.clip(offsets + slopes * kinks[:, None], low, high).sum(axis=1)
    # Bounds that sum to 1 on paper may miss it by rounding.
    total = max(total, sums[0])
    above = int(np.searchsorted(sums, total + 1e-13, side="right"))
    if above == len(kinks):
        return np.inf
    share = max(total - sums[above - 1], 0.0) / (sums[above] - sums[above - 1])
    return float(kinks[above - 1] + share * (kinks[above] - kinks[above - 1]))
