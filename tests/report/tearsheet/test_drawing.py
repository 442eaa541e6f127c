import base64
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from zipline_ssd.report.output.scales import number_scale
from zipline_ssd.report.tearsheet import portfolio_charts, sector_charts
from zipline_ssd.report.tearsheet.drawing import Chart, Pen

DAYS = pd.bdate_range("2020-01-01", periods=600)
SVG = "{http://www.w3.org/2000/svg}"


def parsed(uri):
    return ElementTree.fromstring(base64.b64decode(uri.partition(",")[2]))


def read_off(draw):
    """The corners of each stroke of the last mark, as a reader takes them from the labels."""
    chart = Chart(number_scale(0, 10, 2), number_scale(-100, 100, 2))
    draw(chart)
    svg = parsed(chart.data_uri())
    labels = list(svg.iter(f"{SVG}text"))
    across, up = (
        np.polyfit([float(each.get(axis)) for each in some], [float(each.text) for each in some], 1)
        for axis, some in (("x", labels[:3]), ("y", labels[3:]))
    )
    middle_of_label = 9.5 / 3
    strokes = [
        np.array(re.findall(r"(-?[\d.]+) (-?[\d.]+)", stroke), dtype=float)
        for stroke in svg.findall(f"{SVG}path")[-1].get("d").split("M")[1:]
    ]
    return [
        np.column_stack([np.polyval(across, x), np.polyval(up, y + middle_of_label)])
        for x, y in map(np.transpose, strokes)
    ]


def test_a_line_passes_through_its_values_and_breaks_at_gaps():
    values = pd.Series([10, -50, np.nan, 80, 20, np.inf], [0, 2, 4, 6, 9, 10])
    first, second = read_off(lambda chart: chart.line(values, Pen("red")))
    np.testing.assert_allclose(first, [[0, 10], [2, -50]], atol=0.2)
    np.testing.assert_allclose(second, [[6, 80], [9, 20]], atol=0.2)


def test_dots_and_bands_leave_out_what_is_unknown():
    lower = pd.Series([-20, -30, np.nan], [1, 5, 9])
    dots = read_off(lambda chart: chart.dots(lower.index, lower, Pen("red")))
    np.testing.assert_allclose(np.vstack(dots), [[1, -20], [5, -30]], atol=0.2)
    (band,) = read_off(lambda chart: chart.band(lower, lower + 70, "red"))
    np.testing.assert_allclose(band, [[1, -20], [5, -30], [5, 40], [1, 50]], atol=0.2)


def test_a_long_line_is_thinned_but_keeps_a_single_days_spike():
    values = pd.Series(np.random.default_rng(0).normal(size=50_000), np.linspace(0, 10, 50_000))
    values.iloc[[12_345, 12_346]] = 90, -70
    (line,) = read_off(lambda chart: chart.line(values, Pen("red")))
    assert len(line) < 2600
    assert (line[:, 1].min(), line[:, 1].max()) == pytest.approx((-70, 90), abs=0.2)


@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
def test_no_label_is_cut_off(scale):
    walks = np.random.default_rng(0).normal(0, scale, (len(DAYS), 2)).cumsum(axis=0)
    lines = pd.DataFrame(walks, DAYS, ["strategy", "benchmark"])
    ours = lines["strategy"]
    charts = [
        portfolio_charts.pair(lines, "AN INDEX WITH A RATHER LONG NAME, AS SOME HAVE", True),
        portfolio_charts.tails(ours.set_axis(np.arange(1, 601) / 600), small=True),
        portfolio_charts.budget(0.03, ours[::50], ours, DAYS),
        sector_charts.sector_growth(lines),
        sector_charts.margins(lines[::50], DAYS),
        sector_charts.weakest_sectors(pd.DataFrame(True, DAYS[::50], ["W" * 30, "i"]), DAYS),
    ]
    font = FontProperties(family="DejaVu Sans", size=9.5)
    for svg in map(parsed, charts):
        for label in svg.iter(f"{SVG}text"):
            width, *_ = text_to_path.get_text_width_height_descent(label.text, font, ismath=False)
            before = {"start": 0, "middle": 0.5, "end": 1}[label.get("text-anchor")]
            left = float(label.get("x")) - before * width
            page = float(svg.get("width").removesuffix("pt"))
            assert label.get("transform") or 0 <= left <= page - width, label.text
