"""Skill or luck: bootstrap intervals for one run, and the deflated Sharpe ratio of many."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import empyrical
import numpy as np
import pandas as pd
from scipy import stats

from zipline_ssd.errors import DataError
from zipline_ssd.report.statistics import daily_rates
from zipline_ssd.year import EXCHANGE_YEAR

CONFIDENCE = 0.95
# With fewer returns than about a quarter's, the intervals are too narrow to be believed.
FEWEST_RETURNS = 60


class Interval(NamedTuple):
    """An estimate, and the ends of its confidence interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Intervals:
    """How sure a strategy's annual lead over its index is; ``block`` is a mean length in days."""

    active_return: Interval
    sharpe_difference: Interval
    block: int
    resamples: int


@dataclass(frozen=True)
class DeflatedSharpe:
    """The best of several trials, judged against the best that luck would give.

    Attributes
    ----------
    best
        The column with the highest Sharpe ratio; None, with NaN figures, if no column has one.
    sharpe
        Its annualised Sharpe ratio.
    expected_by_luck
        The annualised Sharpe ratio expected of the best, if no trial had skill.
    trials
        The number of columns.
    probability
        The confidence that the best's true Sharpe ratio exceeds ``expected_by_luck``. Values above
        0.95 are the usual evidence of skill.
    """

    best: Hashable | None
    sharpe: float
    expected_by_luck: float
    trials: int
    probability: float


def bootstrap_intervals(
    returns: pd.Series,
    benchmark: pd.Series,
    risk_free: pd.Series | None = None,
    *,
    resamples: int = 2000,
    seed: int = 0,
    year: int = EXCHANGE_YEAR,
) -> Intervals | None:
    """95% percentile intervals from the stationary block bootstrap; None for too few returns.

    The two series share their dates and are resampled together, which keeps their correlation.
    Blocks, whose mean length is the cube root of the number of days, keep short-run dependence.
    """
    days = len(returns)
    if days < FEWEST_RETURNS:
        return None
    rates = daily_rates(risk_free, returns.index, year)
    ours, index = returns.to_numpy(dtype=float) - rates, benchmark.to_numpy(dtype=float) - rates

    def leads(rows: np.ndarray) -> np.ndarray:
        """The two statistics, shape (2, samples), for day numbers of shape (days, samples)."""
        drawn, drawn_index = ours[rows], index[rows]
        sharpe, of_index = (
            empyrical.sharpe_ratio(each, annualization=year) for each in (drawn, drawn_index)
        )
        return np.array([year * (drawn - drawn_index).mean(axis=0), sharpe - of_index])

    block = round(days ** (1 / 3))
    random = np.random.default_rng(seed)
    # In batches, so that decades of returns need little memory.
    batches = np.array_split(np.arange(resamples), -(-resamples // 200))
    draws = [leads(resampled_days(days, block, len(batch), random)) for batch in batches]
    ends = np.quantile(np.hstack(draws), [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=1)
    active, sharpe = np.column_stack([leads(np.arange(days)[:, None]), ends.T]).tolist()
    return Intervals(Interval(*active), Interval(*sharpe), block, resamples)


def resampled_days(days: int, block: int, samples: int, random: np.random.Generator) -> np.ndarray:
    """Politis and Romano's stationary bootstrap: day numbers of shape (days, samples).

    Each day follows the one before, around a circle, or with chance ``1 / block`` starts a block
    at a random day. The draws are those of the ``arch`` package, which takes seconds to import.
    """
    steps = np.arange(days)
    drawn = np.empty((samples, days), dtype=int)
    for sample in drawn:
        starts, fresh = random.integers(days, size=days), random.random(days) <= 1 / block
        began = np.maximum.accumulate(steps * fresh)
        sample[:] = starts[began] + steps - began
    drawn[drawn >= days] -= days
    return drawn.T


def verdict(intervals: Intervals | None) -> str:
    """What the intervals mean, in plain words."""
    if intervals is None:
        return f"The run is too short to tell: that takes {FEWEST_RETURNS} daily returns or more."
    by_return, by_sharpe = _side(intervals.active_return), _side(intervals.sharpe_difference)
    if not (by_return or by_sharpe):
        return (
            "This run does not show skill: its differences from the index, in return and in "
            "Sharpe ratio, are within what luck would give."
        )
    words = {
        1: "above the index's by more than luck would explain",
        0: "within luck of the index's",
        -1: "below the index's by more than luck would explain",
    }
    found = f"The return is {words[by_return]}, and the Sharpe ratio is {words[by_sharpe]}."
    if by_return == by_sharpe:
        found = f"Both the return and the Sharpe ratio are {words[by_return]}."
    if max(by_return, by_sharpe) > 0:
        found += " That holds only if these settings were not the best of several tried."
    return found


def _side(interval: Interval) -> int:
    return int(interval.low > 0) - int(interval.high < 0)


def deflated_sharpe(returns: pd.DataFrame, year: int = EXCHANGE_YEAR) -> DeflatedSharpe:
    """Bailey and Lopez de Prado's deflated Sharpe ratio of the best of several trials.

    Among N trials without skill, whose Sharpe ratios have deviation ``d``, the best is expected to
    reach ``d * ((1 - g) * Z(1 - 1 / N) + g * Z(1 - 1 / (N * e)))``, where ``g`` is Euler's constant
    and ``Z`` the normal quantile. The best is tested against that, allowing for its skewness and
    kurtosis. Trials that resemble each other have a small ``d``, and so are deflated little.

    ``returns`` are daily excess or active returns, a column a trial; NaN marks a day outside a
    trial. A constant trial has no Sharpe ratio: it counts as tried, and cannot be the best.
    """
    trials = returns.shape[1]
    if not trials:
        raise DataError("The deflated Sharpe ratio needs a trial. Give a column of daily returns.")
    columns = [column[~np.isnan(column)] for column in returns.to_numpy(dtype=float).T]
    ratios = np.array([empyrical.sharpe_ratio(column, annualization=1) for column in columns])
    defined = np.isfinite(ratios)
    if not defined.any():
        return DeflatedSharpe(None, np.nan, np.nan, trials, np.nan)
    place = int(np.argmax(np.where(defined, ratios, -np.inf)))
    best, ratio = columns[place], ratios[place]

    by_luck = 0.0
    if defined.sum() > 1:
        quantiles = stats.norm.ppf([1 - 1 / trials, 1 - 1 / (trials * np.e)])
        by_luck = ratios[defined].std(ddof=1) * quantiles @ [1 - np.euler_gamma, np.euler_gamma]
    skewness, kurtosis = stats.skew(best), stats.kurtosis(best, fisher=False)
    variance = (1 - skewness * ratio + (kurtosis - 1) / 4 * ratio**2) / (len(best) - 1)
    probability = stats.norm.cdf((ratio - by_luck) / np.sqrt(variance)) if variance > 0 else np.nan
    annual = np.sqrt(year)
    return DeflatedSharpe(
        best=returns.columns[place],
        sharpe=float(ratio * annual),
        expected_by_luck=float(by_luck * annual),
        trials=trials,
        probability=float(probability),
    )
