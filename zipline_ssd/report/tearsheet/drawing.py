"""Small charts, written straight to SVG.

A tear sheet has over forty. matplotlib takes about ten times as long to load and draw them, which
was a tenth of the wait for a whole backtest.
"""

import base64
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zipline_ssd.report.output.colours import FRAME, GRID, INDEX, INK, LABEL
from zipline_ssd.report.output.scales import Scale

# All lengths are in points. Text stays text, so the browser finds a font for any script.
_FONT = 9.5
_FONTS = "'DejaVu Sans', Verdana, sans-serif"
_EDGE = 4.0
_TICK = 3.5
# A line of text beside the axes, with its gap.
_LINE = 14.5
# Five inches is the widest whose text stays legible on a phone.
_HALF_PAGE, _QUARTER_PAGE = 360.0, 176.4
# A quarter-page chart has at least this margin, so that those in a column line up.
_PANEL_MARGIN = 39.0


class Pen(NamedTuple):
    """How a series is drawn, on the chart and in its legend."""

    colour: str
    width: float = 1.2
    dashed: bool = False


class Chart:
    """Axes with their grid and labels, on which marks are drawn in the data's own units.

    Parameters
    ----------
    x, y
        The horizontal and the vertical axis.
    height
        In points. None makes a quarter-page panel, and any other a half-page chart.
    legend
        The pen of each named series. It stands above the axes, where it can hide no data.
    """

    def __init__(
        self,
        x: Scale,
        y: Scale,
        height: float | None = 195.0,
        legend: Iterable[tuple[str, Pen]] = (),
    ) -> None:
        self._x, self._y, entries = x, y, list(legend)
        labels = max(map(text_width, y.ticks.values()), default=0.0)
        self._left = _EDGE + labels + 2 * _TICK + _LINE * bool(y.title)
        width = _HALF_PAGE
        if height is None:
            width, height, self._left = _QUARTER_PAGE, 115.2, max(self._left, _PANEL_MARGIN)
        self._right = width - _LINE - _EDGE / 2
        self._top = 2 * _EDGE + _LINE * bool(entries)
        self._bottom = height - _EDGE - _LINE - _LINE * bool(x.title)
        self._svg = Element("svg", xmlns="http://www.w3.org/2000/svg")
        size = {"width": f"{width}pt", "height": f"{height}pt", "viewBox": f"0 0 {width} {height}"}
        self._svg.attrib |= size | {"font-size": str(_FONT), "font-family": _FONTS}
        self._draw_axes()
        self._draw_legend(entries)

    def line(self, values: pd.Series, pen: Pen) -> None:
        """A line through ``values`` by their index, broken where they are not finite."""
        stretches = _stretches(self._points(values.index, values))
        self._stroke("".join(_through(_thinned(each)) for each in stretches), pen)

    def level(self, value: float, pen: Pen | None = None) -> None:
        """A line across the chart."""
        self.line(pd.Series(value, [self._x.start, self._x.end]), pen or Pen(INDEX, 0.8))

    def dots(self, x: ArrayLike, y: ArrayLike, pen: Pen, length: float = 0.0) -> None:
        """Dots as wide as the pen; with a ``length``, upright strokes."""
        points = self._points(x, y)
        points = points[np.isfinite(points).all(axis=1)] - [0, length / 2]
        self._stroke("".join(f"M{a:.1f} {b:.1f}v{length:g}" for a, b in points.tolist()), pen)

    def band(self, lower: pd.Series, upper: pd.Series, colour: str) -> None:
        """The area between two series that share an index, where both are finite."""
        edges = np.hstack([self._points(each.index, each) for each in (lower, upper)])
        outlines = (np.vstack([each[:, :2], each[::-1, 2:]]) for each in _stretches(edges))
        self._add(
            "path",
            d="".join(_through(each) + "z" for each in outlines),
            fill=colour,
            stroke=colour,
            stroke_width=0.8,
        )

    def shade(self, values: pd.Series, above: str, below: str) -> None:
        """The area between ``values`` and zero, in a colour for each side."""
        ends = self._points(values.index[[-1, 0]], [0.0, 0.0])
        stretches = map(_thinned, _stretches(self._points(values.index, values)))
        outline, zero = _through(np.vstack([*stretches, ends])), ends[0, 1]
        # One outline, shaded twice and clipped to a side of zero each time, meets zero exactly.
        for name, colour, edge in (("above", above, self._top), ("below", below, self._bottom)):
            side = f"M{self._left:.1f} {zero:.1f}H{self._right:.1f}V{edge:.1f}H{self._left:.1f}z"
            SubElement(self._add("clipPath", id=name), "path", d=side)
            self._add("path", d=outline, fill=colour, opacity=0.2, clip_path=f"url(#{name})")

    def bars(self, x: np.ndarray, heights: ArrayLike, width: float, colour: str) -> None:
        """Bars from zero, centred on ``x``."""
        corners = np.hstack(
            [self._points(x - width / 2, 0 * x), self._points(x + width / 2, heights)]
        )
        path = "".join(f"M{a:.1f} {b:.1f}H{c:.1f}V{d:.1f}H{a:.1f}z" for a, b, c, d in corners)
        self._add("path", d=path, fill=colour)

    def data_uri(self) -> str:
        """The chart for an ``<img src>``, sharp at any size and in print."""
        return f"data:image/svg+xml;base64,{base64.b64encode(tostring(self._svg)).decode('ascii')}"

    def _across(self, x: ArrayLike) -> np.ndarray:
        return self._left + (self._right - self._left) * self._x.fractions(x)

    def _down(self, y: ArrayLike) -> np.ndarray:
        return self._bottom + (self._top - self._bottom) * self._y.fractions(y)

    def _points(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        return np.column_stack([self._across(x), self._down(y)])

    def _draw_axes(self) -> None:
        left, right, top, bottom = self._left, self._right, self._top, self._bottom
        columns, rows = self._across(list(self._x.ticks)), self._down(list(self._y.ticks))
        grid = [f"M{x:.1f} {top}V{bottom}" for x in columns]
        grid += [f"M{left:.1f} {y:.1f}H{right}" for y in rows]
        self._stroke("".join(grid), Pen(GRID, 0.8))
        ticks = "".join(f"M{x:.1f} {bottom}v{_TICK}" for x in columns)
        self._stroke(f"M{left:.1f} {top}V{bottom}H{right}{ticks}", Pen(FRAME, 0.8))
        for x, label in zip(columns, self._x.ticks.values(), strict=True):
            self._text(label, x, bottom + _LINE, "middle", LABEL)
        for y, label in zip(rows, self._y.ticks.values(), strict=True):
            self._text(label, left - 2 * _TICK, y + _FONT / 3, "end", LABEL)
        if self._x.title:
            self._text(self._x.title, (left + right) / 2, bottom + 2 * _LINE, "middle")
        if self._y.title:
            upright = self._text(self._y.title, -(top + bottom) / 2, _FONT + _EDGE / 2, "middle")
            upright.set("transform", "rotate(-90)")

    def _draw_legend(self, entries: list[tuple[str, Pen]]) -> None:
        # A thick pen stands for dots or bars, and is shown as a dot.
        strokes = [0.0 if pen.width > 2 else 2 * _FONT for _, pen in entries]
        widths = [
            stroke + pen.width + 2 * _TICK + text_width(label) + _LINE
            for stroke, (label, pen) in zip(strokes, entries, strict=True)
        ]
        x = max(min(self._left + _EDGE, _HALF_PAGE - sum(widths)), _EDGE)
        y = _EDGE + _FONT / 2
        for (label, pen), stroke, width in zip(entries, strokes, widths, strict=True):
            self._stroke(f"M{x + pen.width / 2:.1f} {y}h{stroke}", pen)
            self._text(label, x + stroke + pen.width + 2 * _TICK, y + _FONT / 3, "start")
            x += width

    def _stroke(self, path: str, pen: Pen) -> None:
        style = {"stroke": pen.colour, "stroke_width": pen.width, "fill": "none"}
        dashes = {"stroke_dasharray": "4 3"} if pen.dashed else {}
        self._add(
            "path", d=path, stroke_linecap="round", stroke_linejoin="round", **style, **dashes
        )

    def _text(self, text: str, x: float, y: float, anchor: str, colour: str = INK) -> Element:
        element = self._add("text", x=f"{x:.1f}", y=f"{y:.1f}", text_anchor=anchor, fill=colour)
        element.text = text
        return element

    def _add(self, tag: str, **attributes: object) -> Element:
        named = {name.replace("_", "-"): str(value) for name, value in attributes.items()}
        return SubElement(self._svg, tag, named)


def text_width(text: str) -> float:
    """About the most that ``text`` takes in the charts' fonts, which only the browser knows."""

    def ems(letter: str) -> float:
        if letter in "%@MWmw\u2026" or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.4 if letter in " ,-.Ifijlt" else 0.75 if letter.isupper() else 0.64

    return _FONT * sum(map(ems, text))


def _through(points: np.ndarray) -> str:
    return "M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in points.tolist())


def _stretches(points: np.ndarray) -> Iterator[np.ndarray]:
    """The unbroken runs of finite rows."""
    finite = np.isfinite(points).all(axis=1)
    changes = np.flatnonzero(np.diff(finite, prepend=False, append=False))
    return (points[start:end] for start, end in changes.reshape(-1, 2))


def _thinned(points: np.ndarray) -> np.ndarray:
    """The first, last, highest and lowest in each half point of width: the same line to the eye."""
    columns = np.floor(2 * points[:, 0])
    starts = np.flatnonzero(np.diff(columns, prepend=-np.inf))
    ends = np.append(starts[1:], len(points)) - 1
    by_height = np.lexsort((points[:, 1], columns))
    return points[np.unique([starts, ends, by_height[starts], by_height[ends]])]
