import base64
import re

import numpy as np
import pandas as pd
import pytest

from zipline_ssd.report import charts
from zipline_ssd.report.pages import house_style

DAYS = pd.bdate_range("2020-01-01", periods=600)


def walk(seed, days):
    scale = 10.0**-seed
    return pd.Series(np.random.default_rng(seed).normal(0, scale, len(days)).cumsum(), days)


def exposure(seed):
    held = walk(seed, DAYS).abs()
    return held, held[::50], 0.9 * held[::50], 1.1 * held[::50]


def growth(seed):
    days = DAYS[: (600, 9, 200)[seed]]
    return (pd.DataFrame({"strategy": 1 + walk(seed, days), "benchmark": 1.0}),)


def tails(seed):
    return walk(seed, np.arange(1, 101) / 100), True


def drawing(uri):
    """The SVG, without the names that matplotlib numbers its parts by."""
    svg = base64.b64decode(uri.partition(",")[2]).decode()
    return re.sub(r'id="[^"]*"|#[pm][0-9a-f]{10}', "", svg)


@pytest.mark.parametrize(
    ("draw", "values"),
    [
        (charts.exposure, exposure),
        (charts.sector_growth, growth),
        (charts.tails, tails),
    ],
)
def test_a_panel_shows_nothing_of_the_ones_drawn_before_it(draw, values):
    together = charts.panels(draw, {seed: values(seed) for seed in range(3)})
    for seed in (1, 2):
        alone = charts.panels(draw, {seed: values(seed)})
        assert drawing(together[seed]) == drawing(alone[seed])


@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
def test_no_label_is_cut_off_or_overlaps_an_axis_title(scale, monkeypatch):
    monkeypatch.setattr(charts, "data_uri", lambda figure: figure)
    lines = scale * growth(0)[0]
    names = pd.DataFrame(True, DAYS[::50], ["W" * 30, "i"])
    drawings = [
        (charts.percent_pair, lines, "An index with a rather long name, as some have"),
        (charts.tails, scale * tails(0)[0]),
        (charts.budget, 0.03, lines["strategy"][::50], lines["strategy"], DAYS),
        (charts.margins, lines[::50], DAYS),
        (charts.weakest_sectors, names, DAYS),
    ]
    with house_style():
        for values in drawings:
            figure = charts.chart(*values)
            (axes,) = figure.axes
            inked = axes.get_tightbbox()
            assert all(figure.bbox.contains(*corner) for corner in inked.corners()), values[0]
            for axis in (axes.xaxis, axes.yaxis):
                title = axis.label.get_window_extent()
                ticks = [label.get_window_extent() for label in axis.get_ticklabels()]
                assert not (axis.get_label_text() and title.count_overlaps(ticks)), values[0]
