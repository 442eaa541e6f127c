"""The tear sheet's charts of the whole portfolio. Each function returns a data URI."""

from dataclasses import replace

import empyrical
import numpy as np
import pandas as pd

from zipline_ssd.report.output.colours import BAD, INDEX, INK, STRATEGY
from zipline_ssd.report.output.figures_as_text import shortened
from zipline_ssd.report.output.scales import Scale, date_scale, number_scale, percent_scale, span
from zipline_ssd.report.tearsheet.drawing import Chart, Pen

OURS, THEIRS = Pen(STRATEGY), Pen(INDEX, 1.0)
DECISION = Pen(STRATEGY, 3.0)
# The height of a chart that stands beside a long table.
TALL = 216.0
# Room for a dot on the first day and the last, as a share of the run.
DOT_ROOM = 0.02


def growth_of(returns: pd.DataFrame, start: pd.Timestamp) -> pd.DataFrame:
    """The value of 1 invested at the close of ``start``."""
    opening = pd.DataFrame(0.0, [start], returns.columns)
    return empyrical.cum_returns(pd.concat([opening, returns]), starting_value=1)


def pair(lines: pd.DataFrame, index: str, in_percent: bool = False) -> str:
    """The columns ``strategy`` and ``benchmark`` over time."""
    days = lines.dropna(how="all").index
    x = date_scale(days if len(days) else lines.index)
    y = (percent_scale if in_percent else number_scale)(*span(lines))
    return draw_pair(Chart(x, y, legend=_legend(index, OURS, THEIRS)), lines)


def draw_pair(chart: Chart, lines: pd.DataFrame) -> str:
    chart.line(lines["benchmark"], THEIRS)
    chart.line(lines["strategy"], OURS)
    return chart.data_uri()


def relative(growth: pd.DataFrame) -> str:
    lead = growth["strategy"] / growth["benchmark"] - 1
    return _signed_area(Chart(date_scale(lead.index), percent_scale(*span(lead, 0))), lead)


def yearly(years: pd.DataFrame, index: str) -> str:
    places = np.arange(len(years))
    step = -(-len(years) // 8)
    labels = dict(zip(places[::step].tolist(), map(str, years.index[::step]), strict=True))
    x = Scale(*span(places - 0.4, places + 0.4), labels)
    legend = _legend(index, Pen(STRATEGY, 7), Pen(INDEX, 7))
    chart = Chart(x, percent_scale(*span(years, 0)), legend=legend)
    chart.bars(places - 0.2, years["strategy"], 0.38, STRATEGY)
    chart.bars(places + 0.2, years["benchmark"], 0.38, INDEX)
    chart.level(0)
    return chart.data_uri()


def stock_count(counts: pd.Series) -> str:
    y = number_scale(0, 1.1 * max(counts.max(), 1), 6, whole=True)
    chart = Chart(date_scale(counts.index), y, TALL)
    chart.line(steps(counts, counts.index[-1]), OURS)
    return chart.data_uri()


def budget(
    asked: float, forecasts: pd.Series, realised: pd.Series, sessions: pd.DatetimeIndex
) -> str:
    """Tracking error: ``forecasts`` are by decision, and ``realised``, if any, is by session."""
    dashed, dotted = Pen(INDEX, 1.0, dashed=True), Pen(INK, 3.0)
    legend = [("Budget", dashed), ("Forecast", dotted), ("Realised", OURS)]
    y = percent_scale(0, 1.1 * span(asked, forecasts, realised, 0)[1])
    chart = Chart(date_scale(sessions, spare=DOT_ROOM), y, legend=legend[: 3 - realised.empty])
    chart.level(asked, dashed)
    chart.line(realised, OURS)
    chart.dots(forecasts.index, forecasts, dotted)
    return chart.data_uri()


def active_share(shares: pd.Series, sessions: pd.DatetimeIndex) -> str:
    chart = Chart(date_scale(sessions, spare=DOT_ROOM), percent_scale(0, 1))
    chart.line(shares, OURS)
    chart.dots(shares.index, shares, DECISION)
    return chart.data_uri()


def tails(differences: pd.Series, small: bool = False) -> str:
    curve = pd.concat([pd.Series([0.0], [0.0]), differences])
    x = percent_scale(-0.01, 1.01, 3 if small else 6)
    y = percent_scale(*span(curve), 5 if small else 6)
    titled = replace(x, title="share of days counted, worst first")
    return _signed_area(Chart(x, y, None) if small else Chart(titled, y, TALL), curve)


def steps(values: pd.Series, end: pd.Timestamp) -> pd.Series:
    """The corners of a line on which each value stands until the next, or until ``end``."""
    edges = values.index.append(pd.DatetimeIndex([end])).repeat(2)[1:-1]
    return values.repeat(2).set_axis(edges)


def _signed_area(chart: Chart, values: pd.Series) -> str:
    chart.shade(values, STRATEGY, BAD)
    chart.level(0)
    chart.line(values, OURS)
    return chart.data_uri()


def _legend(index: str, ours: Pen, theirs: Pen) -> list[tuple[str, Pen]]:
    return [("Strategy", ours), (shortened(index, 30), theirs)]
