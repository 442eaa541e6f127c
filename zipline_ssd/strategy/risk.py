"""Risk against the index, from the last year's returns: a factor model, and beta and size."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.strategy.index_weights import IndexWeights, fit_to_stocks, index_weights
from zipline_ssd.strategy.window import Window, history, on_one_thread, once_a_window
from zipline_ssd.year import sessions_a_year

# Measured, not derived: portfolios that were chosen for their past returns stray this many times
# as far as the factor model says. The rest of the model is as conventional as could be.
UNDERSTATEMENT = 1.35

_HALF_LIFE = 126
_FACTORS = 15
_LEAST_OWN_VARIANCE = 0.1
_LEAST_SIZE = 1e-5
# Measured: with index weights estimated from fewer returns, the budget is missed by far.
_FEW_RETURNS = 40
_LARGEST = 10


@dataclass(frozen=True, eq=False)
class Risk:
    """The forecast is the length of ``[loadings @ active, specific_risk * active]``, a year.

    The columns are ``tickers``: the window's eligible stocks, then the others that the index or
    the account holds. ``active`` is a portfolio's weights less ``index``.
    """

    loadings: np.ndarray
    specific_risk: np.ndarray
    index: np.ndarray
    tickers: pd.Index

    def forecast(self, weights: pd.Series | np.ndarray) -> float:
        """For ``weights`` in the order of the eligible stocks."""
        active = -self.index
        active[: len(weights)] += np.asarray(weights)
        return float(
            np.linalg.norm(np.concatenate([self.loadings @ active, self.specific_risk * active]))
        )


@once_a_window
@on_one_thread()
def risk_model(window: Window) -> Risk:
    past, index, eligible = history(window), _trading_index(window), window.returns.columns
    tickers = eligible.append(past.tickers.difference(eligible))
    columns = past.tickers.get_indexer(tickers)
    returns, members = past.returns[:, columns], past.members[columns]

    recency = _recency(len(returns))
    year = sessions_a_year(window.market.calendar)
    deviations = (returns - recency @ returns) * np.sqrt(year * recency)[:, None]
    total = np.square(deviations).sum(axis=0)
    standardised = deviations * members / np.sqrt(np.where(total > 0, total, 1.0))
    # The principal components, from the matrix of days by days, which is the smaller.
    last = len(returns) - 1
    largest = (max(last - _FACTORS + 1, 0), last)
    factors = eigh(standardised @ standardised.T, subset_by_index=largest)[1]
    loadings = factors.T @ deviations
    own = np.maximum(total - np.square(loadings).sum(axis=0), _LEAST_OWN_VARIANCE * total)
    # Filled days have no variance of the stock's own. A stock with hardly any days is typical.
    observed = past.observed.mean(axis=0)[columns]
    typical = np.maximum(own, np.median(own[members]))
    own = np.where(observed > 0.05, own / observed.clip(0.05), typical)
    return Risk(
        UNDERSTATEMENT * loadings,
        UNDERSTATEMENT * np.sqrt(own),
        index.reindex(tickers, fill_value=0.0).to_numpy(),
        tickers,
    )


@once_a_window
def tilt_scores(window: Window) -> dict[str, tuple[pd.Series, float]]:
    """For ``beta`` and ``size``: each stock's score, and the index's mean of them."""
    past, index = history(window), _trading_index(window)
    known, weights = ~np.isnan(past.index), index.reindex(past.tickers, fill_value=0.0)
    market, recency = past.index[known], _recency(len(known))[known]
    returns = np.where(past.observed[known], past.returns[known], market[:, None])
    moves = recency * (market - recency @ market / (recency.sum() or 1.0))
    # Against an index that never moved, no stock has a beta, and so none has a tilt.
    beta = pd.Series(moves @ returns / (moves @ market or np.inf), past.tickers)
    size = np.log(weights.clip(lower=_LEAST_SIZE))
    eligible = size.loc[window.returns.columns].to_numpy()
    size = (size - eligible.mean()) / (eligible.std() if np.ptp(eligible) > 1e-9 else np.inf)
    return {"beta": (beta, float(beta @ weights)), "size": (size, float(size @ weights))}


def _trading_index(window: Window) -> pd.Series:
    """A halted stock stands outside the decision, so the rest need not make up for it."""
    index = index_weights(window).weights
    trading = index[window.market.prices.loc[window.date, index.index].notna()]
    return trading / trading.sum()


def _recency(days: int) -> np.ndarray:
    weights = 0.5 ** (np.arange(days)[::-1] / _HALF_LIFE)
    return weights / weights.sum()


def forecast_doubts(window: Window, budget: float) -> Iterator[Diagnostic]:
    """Why estimated index weights may not keep the portfolio within ``budget``."""
    if index_weights(window).source != "estimated" or (fit := fit_to_stocks(window)) is None:
        return
    index = history(window).index
    index = index[~np.isnan(index)]
    if len(index) < _FEW_RETURNS:
        yield Diagnostic(
            "forecast-from-a-short-history",
            f"The index weights were estimated from fewer than {_FEW_RETURNS} returns, so the "
            "forecast of tracking error may be far too low. Start later, or supply earlier prices.",
        )
    year = sessions_a_year(window.market.calendar)
    if fit.misfit * np.sqrt(year * np.square(index).mean()) > budget / 2:
        yield Diagnostic(
            "stocks-do-not-explain-the-index",
            "The estimated index weights themselves stray from the market index by over half the "
            "tracking budget. The forecast leaves that out, so it is too low. Include more of the "
            "index's members, or check the market index.",
        )


@dataclass(frozen=True, eq=False)
class ActiveRisk:
    """``weights`` are by ticker, and what they lack of 1 is cash."""

    window: Window
    weights: pd.Series
    index: IndexWeights

    @property
    def forecast(self) -> float:
        """The annual tracking error."""
        risk = risk_model(self.window)
        return risk.forecast(self.weights.reindex(risk.tickers, fill_value=0.0))

    @property
    def active_share(self) -> float:
        """Half the L1 distance from the index, which is what the two do not have in common."""
        index = self.index.weights.reindex(self.weights.index, fill_value=0.0)
        return float(1 - np.minimum(self.weights.to_numpy(), index.to_numpy()).sum())

    def to_record(self) -> dict[str, Any]:
        ours, index = self.weights.align(self.index.weights, fill_value=0.0)
        active = (ours - index).to_numpy()

        def largest(sizes: np.ndarray) -> list[list[Any]]:
            # Under a cap many tie, and the larger stocks say more than the first in the alphabet.
            places = np.lexsort((-index.to_numpy(), -sizes.round(7)))[:_LARGEST]
            return [
                [ours.index[k], float(ours.iat[k]), float(index.iat[k])]
                for k in places[sizes[places] > 0]
            ]

        return {
            "active_share": self.active_share,
            "index_weights": self.index.source,
            "index_ineligible": self.index.ineligible,
            "overweights": largest(active),
            "underweights": largest(-active),
            **{
                f"active_{name}": float((scores * self.weights).sum() - of_index)
                for name, (scores, of_index) in tilt_scores(self.window).items()
            },
        }


# The record's entries where the index's weights are not known.
UNKNOWN = dict.fromkeys(
    (
        *("active_share", "index_weights", "index_ineligible", "overweights", "underweights"),
        *("active_beta", "active_size"),
    )
)
