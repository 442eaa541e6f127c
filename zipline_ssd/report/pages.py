"""What every page is made with: Jinja2 templates, and figures in one style without pyplot."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import matplotlib.style
import numpy as np
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.dates import DateLocator, MonthLocator, YearLocator, num2date
from matplotlib.figure import Figure

from zipline_ssd.strategy.ranking import MOST_SHOWN, sentence_of, the_others
from zipline_ssd.text import counted, number, percent
from zipline_ssd.version import __version__

STRATEGY = "#1f5fa8"
INDEX = "#6b7280"
BAD = "#c2410c"
BAND = "#dbe4f0"
INK = "#1c2430"
# For several series at once; told apart with the common kinds of colour blindness too.
COLOURS = (STRATEGY, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", BAD, "#5b3a94", "#8a7b00")

_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#b8bfca",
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
    "grid.color": "#e8ebf0",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    # Text stays text in an SVG, so the browser finds a font for any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "zipline-ssd",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": "#b8bfca",
    "xtick.labelcolor": "#4b5563",
    "ytick.labelcolor": "#4b5563",
    "ytick.left": False,
}
# Setting a style takes as long as a small chart, so it is not set again inside itself.
_in_style = ContextVar("in_style", default=False)


def render(package: str, template: str, **values: Any) -> str:
    """Fill ``template`` from the ``templates`` folder of ``package``, escaping every value.

    A template may extend ``base.html``, which has the blocks ``title`` and ``body``, and use the
    filters ``number``, ``percent`` and ``counted``. Save the result as UTF-8.
    """
    page = _templates(package).get_template(template).render(**values)
    # A folder's name may hold bytes that are no text, and UTF-8 could not store them.
    return page.encode("utf-8", "backslashreplace").decode("utf-8")


@cache
def _templates(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("zipline_ssd.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent, counted=counted)
    environment.globals.update(
        version=__version__, most_shown=MOST_SHOWN, the_others=the_others, sentence_of=sentence_of
    )
    return environment


@contextmanager
def house_style() -> Iterator[None]:
    """Our style in place of the user's, restored afterwards. It also works as a decorator."""
    if _in_style.get():
        yield
        return
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        outside = _in_style.set(True)
        try:
            yield
        finally:
            _in_style.reset(outside)


@contextmanager
def new_figure(width: float = 5.0, height: float = 3.0) -> Iterator[tuple[Figure, Axes]]:
    """A figure of that size in inches, and its axes. Draw inside the block, in our style.

    Five inches is the widest whose text stays legible on a phone.
    """
    with house_style():
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure, figure.subplots()


def date_axis(axes: Axes, most_ticks: int = 7) -> None:
    """Label the horizontal axis with dates that do not collide, and never with hours."""
    start, end = axes.get_xlim()
    least_gap = (end - start) / most_ticks
    locator: DateLocator
    if least_gap < 21:
        days = np.arange(np.ceil(start), np.floor(end) + 1, np.floor(least_gap) + 1)
        axes.set_xticks(days, [f"{num2date(day):%d %b}" for day in days])
        return
    if least_gap < 182:
        step = next(months for months in (1, 2, 3, 4, 6) if least_gap < 30.4 * months)
        locator = MonthLocator(range(1, 13, step))
    else:
        locator = YearLocator(next(n for n in (1, 2, 3, 5, 10, 20, 50, 200) if least_gap < 365 * n))

    def month_or_year(day: float, _: float) -> str:
        return num2date(day).strftime("%Y" if num2date(day).month == 1 else "%b")

    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(month_or_year)


def png_bytes(figure: Figure) -> bytes:
    """``figure`` as the content of a PNG file."""
    return _saved(figure, format="png", dpi=150, metadata={"Software": None})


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
