"""A chart's axes: their ends, and where their labels go."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# The room left beyond the values at each end, as a share of their range.
_SPARE = 0.05
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Scale:
    """An axis from ``start`` to ``end``, and the label at each of its ``ticks``."""

    start: float
    end: float
    ticks: dict[float, str]
    title: str = ""
    logarithmic: bool = False

    def fractions(self, values: ArrayLike) -> np.ndarray:
        """How far along the axis each value, or date, lies."""
        numbers = np.append(as_numbers(values), [self.start, self.end])
        if self.logarithmic:
            numbers = np.log(numbers)
        return (numbers[:-2] - numbers[-2]) / (numbers[-1] - numbers[-2])


def as_numbers(values: ArrayLike) -> np.ndarray:
    """``values`` as a flat array of floats, with dates as days since 1970."""
    array = np.ravel(values)
    if array.dtype.kind == "M":
        return (array - np.datetime64(_EPOCH)) / np.timedelta64(1, "D")
    return array.astype(float)


def span(*values: ArrayLike) -> tuple[float, float]:
    """Ends that leave a little room around all the finite ``values``."""
    numbers = np.concatenate([as_numbers(each) for each in values])
    numbers = numbers[np.isfinite(numbers)]
    low, high = (numbers.min(), numbers.max()) if len(numbers) else (0.0, 0.0)
    # What differs only by rounding is a constant, and is drawn as a level line.
    constant = high - low <= 1e-9 * max(abs(high), 1.0)
    spare = _SPARE * ((abs(high) if abs(high) > 1e-6 else 1.0) if constant else high - low)
    return float(low - spare), float(high + spare)


def number_scale(start: float, end: float, most: int = 7, whole: bool = False) -> Scale:
    """An axis with at most about ``most`` round numbers, all with the same decimals."""
    return _round_scale(start, end, most, 1, "", whole)


def percent_scale(start: float, end: float, most: int = 6) -> Scale:
    """An axis of fractions, labelled in percent."""
    return _round_scale(start, end, most, 100, "%")


def log_scale(least: float, most: float) -> Scale:
    """An axis around positive values that differ twentyfold or more."""
    start, end = np.exp(span(np.log([least, most])))
    leads = (1, 3) if most / least < 1000 else (1,)
    powers = range(math.floor(math.log10(start)), math.ceil(math.log10(end)))
    places = [lead * 10.0**power for power in powers for lead in leads]
    ticks = {place: f"{place:g}" for place in places if start <= place <= end}
    return Scale(start, end, ticks, logarithmic=True)


def date_scale(dates: pd.Index, most: int = 7, spare: float = 0.0) -> Scale:
    """An axis over ``dates``, with that share of their range to ``spare`` at each end."""
    first, last = as_numbers(dates[[0, -1]])
    room = spare * (last - first) if last > first else 1.0
    return Scale(first - room, last + room, date_ticks(first - room, last + room, most))


def date_ticks(start: float, end: float, most: int) -> dict[float, str]:
    """Days, months or years that do not collide, between two numbers of days since 1970."""
    least_gap = (end - start) / most
    first, last = (_EPOCH + timedelta(days) for days in (math.ceil(start), math.floor(end)))
    label: Callable[[date], str]
    if least_gap < 21:
        step = math.floor(least_gap) + 1
        days = [first + timedelta(later) for later in range(0, (last - first).days + 1, step)]
        label = "{:%d %b}".format
    else:
        choices = (1, 2, 3, 4, 6, *(12 * years for years in (1, 2, 3, 5, 10, 20, 50, 200)))
        step = next(months for months in choices if least_gap < 30.4 * months)
        months = range(12 * first.year // step * step, 12 * last.year + 12, step)
        days = [date(month // 12, month % 12 + 1, 1) for month in months]
        label = _month_or_year
    return {(day - _EPOCH).days: label(day) for day in days if first <= day <= last}


def _month_or_year(day: date) -> str:
    return day.strftime("%Y" if day.month == 1 else "%b")


def _round_scale(
    start: float, end: float, most: int, factor: int, unit: str, whole: bool = False
) -> Scale:
    """Ticks 1, 2 or 5 times a power of ten apart: at most ``most`` gaps, but at least two ticks."""
    least = max((end - start) / most, 1.0 if whole else 0.0)
    power = 10.0 ** math.floor(math.log10(least))
    steps = [lead * power for lead in (0.5, 1, 2, 5, 10)]
    wide = next(place for place, step in enumerate(steps) if step >= least * (1 - 1e-9))
    for step in steps[wide], steps[wide - 1]:
        counts = range(math.ceil(start / step - 1e-9), math.floor(end / step + 1e-9) + 1)
        if len(counts) >= 2 or whole:
            break
    decimals = max(-math.floor(math.log10(factor * step) + 1e-9), 0)
    ticks = {count * step: f"{factor * count * step:z,.{decimals}f}{unit}" for count in counts}
    return Scale(start, end, ticks)
