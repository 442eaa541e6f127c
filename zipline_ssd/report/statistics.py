"""Statistics of daily returns, through empyrical. ``year`` is the number of returns in a year.

empyrical takes over a second to import, which ``check`` should not pay, so it loads on first use.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zipline_ssd.year import EXCHANGE_YEAR

# Each of the paper's statistics: its label, decimals and unit.
PAPER_STATISTICS = {
    "fv": ("Final value", 2, ""),
    "cagr": ("CAGR", 2, "%"),
    "vol": ("Volatility", 2, "%"),
    "sharpe": ("Sharpe ratio", 2, ""),
    "sortino": ("Sortino ratio", 2, ""),
    "mdd": ("Maximum drawdown", 2, "%"),
}
# Below this a portfolio is its index but for rounding, and a ratio to it would be noise.
_LEAST_TRACKING_ERROR = 1e-4


def paper_statistics(
    returns: pd.Series, risk_free: pd.Series | None = None, year: int = EXCHANGE_YEAR
) -> dict[str, float]:
    """The six statistics of Valle and Beasley's Table 2; NaN where the returns define none.

    ``fv`` is the final value of 1; ``cagr``, ``vol`` and ``mdd`` (positive) are in percent.
    ``returns`` lack the zero that zipline puts first, and ``risk_free`` is the annual rate by date.
    """
    import empyrical

    values = returns.to_numpy(dtype=float)
    excess = values - daily_rates(risk_free, returns.index, year)
    # For a run that stays in cash, the ratios would measure only how the rate itself moves.
    at_risk = values.any()
    return _defined(
        fv=empyrical.cum_returns_final(values, starting_value=1),
        cagr=100 * empyrical.annual_return(values, annualization=year),
        vol=100 * empyrical.annual_volatility(values, annualization=year),
        sharpe=empyrical.sharpe_ratio(excess, annualization=year) if at_risk else np.nan,
        sortino=empyrical.sortino_ratio(excess, annualization=year) if at_risk else np.nan,
        mdd=100 * abs(empyrical.max_drawdown(values)),
    )


def relative_statistics(
    returns: pd.Series,
    benchmark: pd.Series,
    risk_free: pd.Series | None = None,
    year: int = EXCHANGE_YEAR,
) -> dict[str, float]:
    """How ``returns`` stand to ``benchmark``, on the same dates; NaN where they define nothing.

    ``active_return``, ``alpha`` and ``tracking_error`` are in percent a year.
    """
    import empyrical

    ours, index = returns.to_numpy(dtype=float), benchmark.to_numpy(dtype=float)
    rates = daily_rates(risk_free, returns.index, year)
    # empyrical's beta ignores its risk_free argument, so it is given excess returns.
    alpha, beta = empyrical.alpha_beta_aligned(ours - rates, index - rates, annualization=year)
    tracking_error = empyrical.annual_volatility(ours - index, annualization=year)
    # empyrical's excess_sharpe is a daily ratio.
    ratio = empyrical.excess_sharpe(ours, index) * np.sqrt(year)
    return _defined(
        active_return=100 * year * np.mean(ours - index),
        alpha=100 * alpha,
        beta=beta,
        tracking_error=100 * tracking_error,
        information_ratio=ratio if tracking_error >= _LEAST_TRACKING_ERROR else np.nan,
    )


def tail_differences(
    returns: pd.Series, benchmark: pd.Series, year: int = EXCHANGE_YEAR
) -> pd.Series:
    """The sum of the s worst ``returns``, less that of the s worst of ``benchmark``, for each s.

    ``returns`` dominate to second order if none is negative. The sums are divided by the number of
    years, so the last is the active return. They are indexed by s as a share of all the days.
    """
    days = len(returns)
    sums = np.cumsum(np.sort(returns.to_numpy()) - np.sort(benchmark.to_numpy()))
    return pd.Series(sums * year / max(days, 1), np.arange(1, days + 1) / days)


def daily_rates(risk_free: pd.Series | None, dates: pd.Index, year: int) -> np.ndarray:
    """The rate earned on each of ``dates``: the latest annual rate over ``year``, or else 0."""
    if risk_free is None:
        return np.zeros(len(dates))
    annual = risk_free.reindex(dates, method="ffill").to_numpy(dtype=float)
    return np.nan_to_num(annual) / year


def growth_of(returns: pd.DataFrame | pd.Series, start: pd.Timestamp) -> pd.DataFrame | pd.Series:
    """The value of 1 invested at the close of ``start``."""
    return (1 + returns.reindex(returns.index.insert(0, start), fill_value=0.0)).cumprod()


def _defined(**values: float) -> dict[str, float]:
    return {name: float(value) if np.isfinite(value) else np.nan for name, value in values.items()}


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
