"""The tear sheet's charts of sectors and margins. Each function returns a data URI."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_ssd.report.measures.sectors import BASIS_POINTS, MARGIN_ACCURACY
from zipline_ssd.report.output.colours import BAD, BAND, FRAME, INK, STRATEGY
from zipline_ssd.report.output.figures_as_text import shortened
from zipline_ssd.report.output.scales import (
    Scale,
    date_scale,
    log_scale,
    number_scale,
    percent_scale,
    span,
)
from zipline_ssd.report.tearsheet.drawing import Chart, Pen
from zipline_ssd.report.tearsheet.portfolio_charts import (
    DECISION,
    DOT_ROOM,
    OURS,
    TALL,
    draw_pair,
    steps,
)


def exposure(held: pd.Series, chosen: pd.Series, lower: pd.Series, upper: pd.Series) -> str:
    """``held`` is by session; the rest are by decision, and bounds stand until the next one."""
    y = percent_scale(*span(held, chosen, lower, upper), 5)
    chart = Chart(date_scale(held.index, 3), y, None)
    chart.band(steps(lower, held.index[-1]), steps(upper, held.index[-1]), BAND)
    chart.line(held, Pen(STRATEGY, 0.5))
    chart.dots(chosen.index, chosen, Pen(INK, 2.1))
    return chart.data_uri()


def sector_growth(growth: pd.DataFrame) -> str:
    chart = Chart(date_scale(growth.index, 3), number_scale(*span(growth), 5), None)
    return draw_pair(chart, growth)


def margins(by_sector: pd.DataFrame, sessions: pd.DatetimeIndex) -> str:
    """Every margin of every decision, and a line through the smallest."""
    points, accuracy = BASIS_POINTS * by_sector, BASIS_POINTS * MARGIN_ACCURACY
    least = points.min(axis=1)
    lowest, highest = least.min(), points.max(axis=None)
    spread_out = lowest > accuracy and highest > 20 * lowest
    y = log_scale(lowest, highest) if spread_out else number_scale(*span(points, 0))
    x = date_scale(sessions, spare=DOT_ROOM)
    chart = Chart(x, replace(y, title="basis points a day"), TALL)
    if not spread_out:
        chart.level(0)
    chart.dots(points.index.repeat(points.shape[1]), points, Pen(FRAME, 2.5))
    chart.line(least, OURS)
    chart.dots(least.index, least, DECISION)
    chart.dots(least.index, least.where(least < -accuracy), Pen(BAD, 4.5))
    return chart.data_uri()


def weakest_sectors(is_weakest: pd.DataFrame, sessions: pd.DatetimeIndex) -> str:
    """A row a sector, marked at the decisions where its margin was the smallest."""
    names: dict[float, str] = {row: shortened(name, 20) for row, name in enumerate(is_weakest)}
    y = Scale(len(names) - 0.5, -0.5, names)
    chart = Chart(date_scale(sessions, 5, DOT_ROOM), y, max(36 + 16 * len(names), TALL))
    decisions, rows = np.nonzero(is_weakest.to_numpy())
    chart.dots(is_weakest.index[decisions], rows, Pen(STRATEGY, 2.0), length=6)
    return chart.data_uri()
