"""The figures of a reproduction."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from zipline_ssd.report.output.figures_as_text import shortened
from zipline_ssd.report.output.plotting import (
    BAD,
    COLOURS,
    INDEX,
    INK,
    STRATEGY,
    date_axis,
    new_figure,
)


def growth(returns: pd.DataFrame | pd.Series, start: pd.Timestamp) -> pd.DataFrame | pd.Series:
    """The value of 1 invested on ``start``."""
    return (1 + returns.reindex(returns.index.insert(0, start), fill_value=0.0)).cumprod()


def fan_chart(curves: pd.DataFrame, index: pd.Series, label: str) -> Figure:
    """Many runs' growth, faintly, against the index's."""
    # Weekly points look the same at this size, and keep the page small.
    days = np.unique([*range(0, len(curves), max(len(curves) // 250, 1)), len(curves) - 1])
    with new_figure() as figure:
        axes = figure.subplots()
        lines = axes.plot(curves.iloc[days], color=STRATEGY, linewidth=0.7, alpha=0.35)
        lines[0].set_label(label)
        _finish_growth(axes, index.iloc[days])
    return figure


def strategies_chart(
    curves: Mapping[str, pd.Series],
    index: pd.Series,
    published: Mapping[str, float],
    limits: tuple[float, float],
) -> Figure:
    """Figures 1 and 2. The paper's curves are not available, so its final values are marked."""
    with new_figure(6.0, 3.6) as figure:
        axes = figure.subplots()
        for (label, curve), colour in zip(curves.items(), COLOURS, strict=False):
            axes.plot(curve, color=colour, label=label)
            if label in published:
                mark = f"{label}, published final value"
                axes.plot(
                    curve.index[-1],
                    published[label],
                    "D",
                    color=colour,
                    fillstyle="none",
                    label=mark,
                )
        axes.set_ylim(*limits)
        _finish_growth(axes, index)
    return figure


def exposure_chart(exposures: pd.DataFrame) -> Figure:
    """Figure 3: the sectors' shares of the portfolio, stacked, the largest at the bottom."""
    exposures = exposures[exposures.mean().sort_values(ascending=False).index]
    colours = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    with new_figure(6.0, 4.2) as figure:
        axes = figure.subplots()
        areas = axes.stackplot(exposures.index, exposures.T, colors=colours, linewidth=0)
        axes.set(ylabel="Exposure", xlim=exposures.index[[0, -1]])
        axes.set_ylim(0, max(exposures.sum(axis=1).max(), 1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        date_axis(axes)
        names = [shortened(name, 27) for name in exposures.columns[: len(colours)]]
        figure.legend(areas[: len(names)], names, loc="outside lower center", ncols=3, fontsize=7.5)
    return figure


def range_chart(finals: pd.Series, marks: Mapping[str, float]) -> Figure:
    """Single-stage final values along a line, with other final values marked on it."""
    with new_figure() as figure:
        axes = figure.subplots()
        axes.plot(finals.sort_values(), range(len(finals)), "o", label="single-stage runs")
        for (label, value), colour in zip(marks.items(), (INK, INDEX, BAD), strict=False):
            axes.axvline(value, color=colour, linestyle="--", label=f"{label}, {value:.2f}")
        axes.set(xlabel="Final value", yticks=[])
        figure.legend(loc="outside upper center", ncols=2, fontsize=8.5)
    return figure


def _finish_growth(axes: Axes, index: pd.Series) -> None:
    axes.plot(index, color=INK, linewidth=1.0, label="index")
    axes.set_ylabel("Value of 1 invested")
    date_axis(axes)
    axes.legend(loc="upper left", fontsize=8.5)
