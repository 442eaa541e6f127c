"""The tear sheet's charts: their frames, then what is drawn of the portfolio and its sectors.

A page has dozens of charts. Most of matplotlib's time goes on building axes and their ticks, and
on computing a layout, which draws each chart twice more. So margins are set here, and a set of
panels shares one pair of axes.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Polygon
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Bbox, ScaledTranslation, TransformedBbox

from zipline_ssd.report.pages import (
    BAD,
    BAND,
    COLOURS,
    INDEX,
    INK,
    STRATEGY,
    data_uri,
    date_axis,
    house_style,
)
from zipline_ssd.report.sectors import BASIS_POINTS, MARGIN_ACCURACY
from zipline_ssd.text import shortened

# All in inches.
_WIDTH = 5.0
_EDGE = 0.05
# A line of text beside the axes, and its gap.
_LINE = 0.2
_TICK = 0.1
# Half of the last label on the horizontal axis.
_OVERHANG = 0.2
# An SVG spends a hundred bytes on each dot, so more than this are drawn as one picture.
_MOST_DOTS = 2000


@house_style()
def chart(draw: Callable[..., None], *values: Any, height: float = 2.7) -> str:
    """The data URI of a half-page chart that ``draw(axes, *values)`` fills."""
    figure = Figure(figsize=(_WIDTH, height))
    axes = figure.add_axes((0, 0, 1, 1))
    draw(axes, *values)
    bottom = _EDGE + _LINE + _LINE * bool(axes.get_xlabel())
    up = height - bottom - _EDGE - (1.2 * _LINE if axes.get_legend() else _EDGE)
    # The ticks, and so the width of their labels, depend on the height.
    axes.set_position((0, bottom / height, 1, up / height))
    left = _EDGE + _TICK + _widest_label(axes.yaxis) + _LINE * bool(axes.get_ylabel())
    across = _WIDTH - left - _OVERHANG
    axes.set_position((left / _WIDTH, bottom / height, across / _WIDTH, up / height))
    _place_titles(axes, left - _LINE + _EDGE / 2, bottom - _LINE + _EDGE / 2)
    return data_uri(figure)


@house_style()
def panels(draw: Callable[..., None], values: Mapping[str, Iterable[Any]]) -> dict[str, str]:
    """For each name, the data URI of a quarter-page chart that ``draw(axes, *values)`` fills."""
    figure = Figure(figsize=(2.45, 1.6))
    axes = figure.add_axes((0.22, 0.16, 0.69, 0.8))
    _place_titles(axes, 0, 0)
    charts = {}
    for name, arguments in values.items():
        draw(axes, *arguments)
        charts[name] = data_uri(figure)
        for artist in (*axes.lines, *axes.collections, *axes.patches):
            artist.remove()
        axes.relim()
        axes.autoscale()
    return charts


def _widest_label(axis: Axis) -> float:
    low, high = sorted(axis.get_view_interval())
    places = list(axis.get_majorticklocs())
    labels = zip(places, axis.get_major_formatter().format_ticks(places), strict=True)
    shown = [label for place, label in labels if low <= place <= high]
    font = FontProperties()
    points = [text_to_path.get_text_width_height_descent(each, font, False)[0] for each in shown]
    return max(points, default=0.0) / 72


def _place_titles(axes: Axes, left: float, below: float) -> None:
    """Fix the axes' titles that far outside them, or matplotlib measures every tick to find out."""
    inches = axes.figure.dpi_scale_trans
    axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + ScaledTranslation(-left, 0, inches))
    axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + ScaledTranslation(0, -below, inches))
    axes.set_title("", y=1)


def percent_axis(axis: Any, most_ticks: int = 6) -> None:
    """Label fractions in percent, with as many decimals as the ticks need."""
    axis.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(100 * value, 6):zg}%"))


def pair(axes: Axes, lines: pd.DataFrame, index: str | None = None, ticks: int = 7) -> None:
    """The columns ``strategy`` and ``benchmark`` over time, with a legend if ``index`` is named."""
    (theirs,) = axes.plot(lines["benchmark"], color=INDEX, linewidth=1.0)
    (ours,) = axes.plot(lines["strategy"], color=STRATEGY)
    axes.margins(x=0)
    date_axis(axes, ticks)
    if index is not None:
        _legend(axes, [ours, theirs], _names(index))


def percent_pair(axes: Axes, lines: pd.DataFrame, index: str) -> None:
    pair(axes, lines, index)
    percent_axis(axes.yaxis)


def relative(axes: Axes, growth: pd.DataFrame) -> None:
    lead = growth["strategy"] / growth["benchmark"] - 1
    _signed_area(axes, lead)
    axes.margins(x=0)
    date_axis(axes)
    percent_axis(axes.yaxis)


def parts(axes: Axes, lead: pd.DataFrame) -> None:
    """A line for each column that is ever other than 0, and one for their sum."""
    axes.axhline(0, color=INDEX, linewidth=0.8)
    lines = {"total": axes.plot(lead.sum(axis=1), color=INK, linewidth=2.0)[0]}
    for colour, part in zip(COLOURS, lead.columns, strict=False):
        if lead[part].abs().max() > 1e-9:
            (lines[part],) = axes.plot(lead[part], color=colour, linewidth=1.0)
    axes.margins(x=0)
    date_axis(axes)
    tight = {"handlelength": 0.7, "handletextpad": 0.4, "columnspacing": 0.8, "fontsize": 8.5}
    _legend(axes, list(lines.values()), list(lines), **tight)


def yearly(axes: Axes, years: pd.DataFrame, index: str) -> None:
    places = np.arange(len(years))
    bars = [
        axes.bar(places + shift, years[column], 0.38, color=colour)
        for column, shift, colour in (("strategy", -0.2, STRATEGY), ("benchmark", 0.2, INDEX))
    ]
    step = -(-len(years) // 8)
    axes.set_xticks(places[::step], years.index[::step])
    axes.axhline(0, color=INDEX, linewidth=0.8)
    axes.grid(visible=False, axis="x")
    percent_axis(axes.yaxis)
    _legend(axes, bars, _names(index))


def stock_count(axes: Axes, counts: pd.Series) -> None:
    axes.plot(counts, color=STRATEGY, drawstyle="steps-post")
    axes.set_ylim(0, 1.1 * max(counts.max(), 1))
    axes.margins(x=0)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    date_axis(axes)


def budget(
    axes: Axes,
    asked: float,
    forecasts: pd.Series,
    realised: pd.Series | None,
    sessions: pd.DatetimeIndex,
) -> None:
    """Tracking error: ``forecasts`` are by decision, and ``realised`` is by session."""
    lines = {
        "Budget": axes.axhline(asked, color=INDEX, linestyle="--", linewidth=1.0),
        "Forecast": axes.plot(forecasts.index, forecasts, ".", color=INK, ms=4, zorder=3)[0],
    }
    if realised is not None:
        (lines["Realised"],) = axes.plot(realised, color=STRATEGY)
    axes.set_ylim(0, 1.15 * max(axes.dataLim.y1, asked, 1e-4))
    whole_run(axes, sessions)
    percent_axis(axes.yaxis)
    _legend(axes, list(lines.values()), list(lines))


def active_share(axes: Axes, shares: pd.Series, sessions: pd.DatetimeIndex) -> None:
    axes.plot(shares, ".-", color=STRATEGY, markersize=4, clip_on=False)
    axes.set_ylim(0, 1)
    whole_run(axes, sessions)
    percent_axis(axes.yaxis)


def by_decision(
    axes: Axes, values: pd.Series, limit: float | None, sessions: pd.DatetimeIndex
) -> None:
    """A figure about zero, with dashed lines at plus and minus ``limit``."""
    axes.axhline(0, color=INDEX, linewidth=0.8)
    for level in (-limit, limit) if limit else ():
        axes.axhline(level, color=INDEX, linestyle="--", linewidth=1.0)
    axes.plot(values, ".-", color=STRATEGY, markersize=4)
    whole_run(axes, sessions)


def whole_run(axes: Axes, sessions: pd.DatetimeIndex, ticks: int = 7) -> None:
    """A date axis over all of ``sessions``, with room for a mark on the first and the last."""
    spare = (sessions[-1] - sessions[0]) / 50
    axes.set_xlim(sessions[0] - spare, sessions[-1] + spare)
    date_axis(axes, ticks)


def tails(axes: Axes, differences: pd.Series, small: bool = False) -> None:
    _signed_area(axes, pd.concat([pd.Series([0.0], [0.0]), differences]))
    axes.set_xlim(-0.01, 1.01)
    percent_axis(axes.xaxis, 3 if small else 6)
    percent_axis(axes.yaxis, 5 if small else 6)
    if not small:
        axes.set_xlabel("share of days counted, worst first")


def _signed_area(axes: Axes, values: pd.Series) -> None:
    axes.axhline(0, color=INDEX, linewidth=0.8)
    (line,) = axes.plot(values, color=STRATEGY)
    points = np.asarray(line.get_xydata())
    outline = np.vstack([[points[0, 0], 0], points, [points[-1, 0], 0]])
    # One outline, shaded twice and clipped to a side of zero each time, meets zero exactly.
    for colour, low, high in ((STRATEGY, 0, values.max()), (BAD, values.min(), 0)):
        if low < high:
            area = axes.add_artist(Polygon(outline, color=colour, alpha=0.2, linewidth=0))
            side = Bbox([[0, low], [1, high]])
            area.set_clip_box(TransformedBbox(side, axes.get_yaxis_transform()))


def _names(index: str) -> list[str]:
    return ["Strategy", shortened(index, 30)]


def _legend(axes: Axes, handles: list[Any], labels: list[str], **style: Any) -> None:
    # Above the axes, where it can hide no data.
    axes.legend(
        handles, labels, loc="lower left", bbox_to_anchor=(0, 1.01), ncols=6, borderpad=0, **style
    )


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
