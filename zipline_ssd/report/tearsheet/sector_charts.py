"""The tear sheet's charts of sectors and margins."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from zipline_ssd.report.measures.sectors import BASIS_POINTS, MARGIN_ACCURACY
from zipline_ssd.report.output.figures_as_text import shortened
from zipline_ssd.report.output.plotting import (
    BAD,
    BAND,
    INDEX,
    INK,
    STRATEGY,
    date_axis,
)
from zipline_ssd.report.tearsheet.portfolio_charts import pair, percent_axis, whole_run

# An SVG spends a hundred bytes on each dot, so more than this are drawn as one picture.
_MOST_DOTS = 2000


def exposure(
    axes: Axes, held: pd.Series, chosen: pd.Series, lower: pd.Series, upper: pd.Series
) -> None:
    """``held`` is by session; the rest are by decision, and bounds stand until the next one."""
    edges = lower.index.append(held.index[-1:]).repeat(2)[1:-1]
    axes.fill_between(edges, lower.repeat(2), upper.repeat(2), color=BAND, linewidth=0.8)
    axes.plot(held, color=STRATEGY, linewidth=0.6, alpha=0.8)
    axes.plot(chosen, ".", color=INK, markersize=2.2, clip_on=False)
    axes.set_xlim(held.index[0], held.index[-1])
    date_axis(axes, 3)
    percent_axis(axes.yaxis, 5)


def sector_growth(axes: Axes, growth: pd.DataFrame) -> None:
    pair(axes, growth, ticks=3)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def margins(axes: Axes, by_sector: pd.DataFrame, sessions: pd.DatetimeIndex) -> None:
    """Every margin of every decision, and a line through the smallest."""
    points = BASIS_POINTS * by_sector
    least = points.min(axis=1)
    negative = by_sector.min(axis=1) < -MARGIN_ACCURACY
    if by_sector.shape[1] > 1:
        days = points.index.repeat(points.shape[1])
        many = points.size > _MOST_DOTS
        axes.plot(days, points.to_numpy().ravel(), ".", color="#b4bcc8", ms=3, rasterized=many)
    axes.plot(least, ".-", color=STRATEGY, markersize=4)
    axes.plot(least[negative], "o", color=BAD, markersize=3.5)
    spread = points.max(axis=None) / max(least.min(), BASIS_POINTS * MARGIN_ACCURACY)
    if least.min() > BASIS_POINTS * MARGIN_ACCURACY and spread > 20:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if spread < 1000 else (1,)))
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.axhline(0, color=INDEX, linewidth=0.8)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 9):zg}"))
    axes.set_ylabel("basis points a day")
    whole_run(axes, sessions, 7)


def weakest_sectors(axes: Axes, is_weakest: pd.DataFrame, sessions: pd.DatetimeIndex) -> None:
    """A row a sector, marked at the decisions where its margin was the smallest."""
    decisions, rows = np.nonzero(is_weakest.to_numpy())
    axes.plot(is_weakest.index[decisions], rows, "|", color=STRATEGY, markersize=8, mew=2)
    axes.set_yticks(range(is_weakest.shape[1]), [shortened(name, 20) for name in is_weakest])
    axes.set_ylim(is_weakest.shape[1] - 0.5, -0.5)
    whole_run(axes, sessions, 5)
