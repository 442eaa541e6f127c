"""The frames that the tear sheet's charts are drawn in.

A page has dozens of charts. Most of matplotlib's time goes on building axes and their ticks, and
on computing a layout, which draws each chart twice more. So margins are set here, and a set of
panels shares one pair of axes.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation

from zipline_ssd.report.output.plotting import data_uri, house_style

# All in inches.
_WIDTH = 5.0
_EDGE = 0.05
# A line of text beside the axes, and its gap.
_LINE = 0.2
_TICK = 0.1
# Half of the last label on the horizontal axis.
_OVERHANG = 0.2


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
