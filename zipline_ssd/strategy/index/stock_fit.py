"""Each stock's weight in the market index, estimated from past prices alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

from zipline_ssd.strategy.index.history import history
from zipline_ssd.strategy.index.threads import on_one_thread
from zipline_ssd.strategy.window import Window, once_a_window

# The pull towards equal weights, relative to the size of a stock's changes.
_RIDGE = 0.3
_PASSES = 3
_MOST_STEPS = 50


@dataclass(frozen=True, eq=False)
class StockFit:
    """``misfit`` is the size of what is left unexplained, relative to the index's returns."""

    weights: pd.Series
    misfit: float


@once_a_window
@on_one_thread()
def fit_to_stocks(window: Window) -> StockFit | None:
    """Fit the index's returns to its members'; None if it has none to fit.

    There are usually more stocks than days, so a ridge picks among the fits. Index weights are
    very uneven, so each pass pulls less on the stocks that the last one found to be large.
    """
    past = history(window)
    returns, tickers = past.returns[:, past.members], past.tickers[past.members]
    known = ~np.isnan(past.index)
    index = np.where(known, past.index, returns.mean(axis=1) if returns.size else 0.0)
    if not index[known].any() or tickers.empty:
        return None
    # An index holds fixed shares, so a past weight is today's with the drift since then undone.
    drift = np.cumprod(((1 + index[:, None]) / (1 + returns))[::-1], axis=0)[::-1]
    parts, index = (returns * drift)[known], index[known]
    ridge = _RIDGE * max(np.median(np.linalg.norm(parts, axis=0)), np.linalg.norm(index))
    count = parts.shape[1]
    weights = np.full(count, 1 / count)
    for _ in range(_PASSES):
        weights = _ridge_fit(parts / ridge, index / ridge, (count * weights + 1) / 2, weights > 0)
    misfit = np.linalg.norm(parts @ weights - index) / np.linalg.norm(index)
    return StockFit(pd.Series(weights, tickers), float(misfit))


def _ridge_fit(
    parts: np.ndarray, whole: np.ndarray, freedom: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """Minimise ``|parts @ w - whole|^2 + sum((w - 1/n)^2 / freedom)`` over long-only portfolios.

    Newton's method on the dual, which has an unknown a day and not a stock, starting from the
    stocks ``held``. SciPy's ``nnls`` gives the same weights in many times the time.
    """
    equal = 1 / parts.shape[1]
    parts, whole = np.vstack([parts, np.ones(len(held))]), np.append(whole, 1.0)
    # The last equation, that the weights sum to 1, is the only one without slack.
    slack = np.diag(np.append(np.ones(len(whole) - 1), 0.0))
    scaled = parts * np.sqrt(freedom)
    system = slack + (columns := scaled[:, held]) @ columns.T
    for _ in range(_MOST_STEPS):
        duals = cho_solve(cho_factor(system, check_finite=False), whole - equal * (parts @ held))
        weights = equal + freedom * (duals @ parts)
        joining, leaving = scaled[:, (weights > 0) & ~held], scaled[:, (weights <= 0) & held]
        if not joining.size + leaving.size:
            break
        system += joining @ joining.T - leaving @ leaving.T
        held = weights > 0
    return weights.clip(0) / weights.clip(0).sum()
