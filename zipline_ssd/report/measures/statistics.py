"""Statistics of daily returns, through empyrical."""

import empyrical
import numpy as np
import pandas as pd

DAYS_A_YEAR = 252
# Below this a portfolio is its index but for rounding, and a ratio to it would be noise.
_LEAST_TRACKING_ERROR = 1e-4


def paper_statistics(returns: pd.Series, risk_free: pd.Series | None = None) -> dict[str, float]:
    """The six statistics of Valle and Beasley's Table 2.

    Parameters
    ----------
    returns
        Daily simple returns by date, without the zero that zipline puts first.
    risk_free
        The annual rate by date, as a fraction. NaN counts as 0.

    Returns
    -------
    dict
        ``fv``, the final value of 1; ``cagr``, ``vol`` and ``mdd`` (positive), in percent; and
        ``sharpe`` and ``sortino``, annualised, of the returns less the rate over 252. A statistic
        that the returns do not define is NaN.
    """
    values = returns.to_numpy(dtype=float)
    excess = values - daily_rates(risk_free, returns.index)
    # For a run that stays in cash, the ratios would measure only how the rate itself moves.
    at_risk = values.any()
    return _defined(
        fv=empyrical.cum_returns_final(values, starting_value=1),
        cagr=100 * empyrical.annual_return(values),
        vol=100 * empyrical.annual_volatility(values),
        sharpe=empyrical.sharpe_ratio(excess) if at_risk else np.nan,
        sortino=empyrical.sortino_ratio(excess) if at_risk else np.nan,
        mdd=100 * abs(empyrical.max_drawdown(values)),
    )


def relative_statistics(
    returns: pd.Series, benchmark: pd.Series, risk_free: pd.Series | None = None
) -> dict[str, float]:
    """How ``returns`` stand to ``benchmark``, which has the same dates.

    Returns
    -------
    dict
        ``active_return``, ``alpha`` and ``tracking_error``, in percent a year; ``beta``; and
        ``information_ratio``, annualised. NaN where the returns do not define one.
    """
    ours, index = returns.to_numpy(dtype=float), benchmark.to_numpy(dtype=float)
    rates = daily_rates(risk_free, returns.index)
    # empyrical's beta ignores its risk_free argument, so it is given excess returns.
    alpha, beta = empyrical.alpha_beta_aligned(ours - rates, index - rates)
    tracking_error = empyrical.annual_volatility(ours - index)
    # empyrical's excess_sharpe is a daily ratio.
    ratio = empyrical.excess_sharpe(ours, index) * np.sqrt(DAYS_A_YEAR)
    return _defined(
        active_return=100 * DAYS_A_YEAR * np.mean(ours - index),
        alpha=100 * alpha,
        beta=beta,
        tracking_error=100 * tracking_error,
        information_ratio=ratio if tracking_error >= _LEAST_TRACKING_ERROR else np.nan,
    )


def tail_differences(returns: pd.Series, benchmark: pd.Series) -> pd.Series:
    """The sum of the s worst ``returns``, less that of the s worst of ``benchmark``, for each s.

    ``returns`` dominate to second order if none is negative. The sums are divided by the number of
    years, so the last is the active return. They are indexed by s as a share of all the days.
    """
    days = len(returns)
    sums = np.cumsum(np.sort(returns.to_numpy()) - np.sort(benchmark.to_numpy()))
    return pd.Series(sums * DAYS_A_YEAR / max(days, 1), np.arange(1, days + 1) / days)


def daily_rates(risk_free: pd.Series | None, dates: pd.Index) -> np.ndarray:
    """The rate earned on each of ``dates``: the latest annual rate over 252, or else 0."""
    if risk_free is None:
        return np.zeros(len(dates))
    annual = risk_free.reindex(dates, method="ffill").to_numpy(dtype=float)
    return np.nan_to_num(annual) / DAYS_A_YEAR


def _defined(**values: float) -> dict[str, float]:
    return {name: float(value) if np.isfinite(value) else np.nan for name, value in values.items()}
