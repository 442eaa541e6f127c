"""Figures in one style, made without pyplot or a display."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from zipline_ssd.report.output.colours import BAD as BAD
from zipline_ssd.report.output.colours import COLOURS, FRAME, GRID, INK, LABEL
from zipline_ssd.report.output.colours import INDEX as INDEX
from zipline_ssd.report.output.colours import STRATEGY as STRATEGY
from zipline_ssd.report.output.scales import date_ticks

_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": FRAME,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": f"cycler(color={[colour[1:] for colour in COLOURS]})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.unicode_minus": False,
    "font.size": 9.5,
    "grid.color": GRID,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    # Text stays text in an SVG, so the browser finds a font for any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "zipline-ssd",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": FRAME,
    "xtick.labelcolor": LABEL,
    "ytick.labelcolor": LABEL,
    "ytick.left": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Our style in place of the user's, restored afterwards. It also works as a decorator."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        yield


@contextmanager
def new_figure(width: float = 5.0, height: float = 3.0) -> Iterator[Figure]:
    """A figure of that size in inches. Draw inside the block, where the style applies.

    Five inches is the widest whose text stays legible on a phone.
    """
    with house_style():
        yield Figure(figsize=(width, height), layout="constrained")


def date_axis(axes: Axes, most_ticks: int = 7) -> None:
    """Label the horizontal axis with dates that do not collide, and never with hours."""
    epoch = date2num(date(1970, 1, 1))  # Zero, unless the user has moved matplotlib's.
    start, end = axes.get_xlim()
    ticks = date_ticks(start - epoch, end - epoch, most_ticks)
    axes.set_xticks([epoch + day for day in ticks], list(ticks.values()))


def png_bytes(figure: Figure, dpi: int = 150) -> bytes:
    """``figure`` as the content of a PNG file."""
    return _saved(figure, format="png", dpi=dpi, metadata={"Software": None})


def data_uri(figure: Figure) -> str:
    """``figure`` as an SVG for an ``<img src>``, sharp at any size and in print."""
    svg = _saved(figure, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode('ascii')}"


def _saved(figure: Figure, **options: Any) -> bytes:
    buffer = io.BytesIO()
    # Tick labels are made only now, so they too need the style.
    with house_style():
        figure.savefig(buffer, **options)
    return buffer.getvalue()
