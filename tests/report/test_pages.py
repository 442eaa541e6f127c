from itertools import pairwise

import matplotlib
import pandas as pd
import pytest

from tests.report.cases import svg_texts
from zipline_ssd.report.pages import data_uri, date_axis, new_figure, png_bytes, render
from zipline_ssd.text import number, shortened

pytestmark = pytest.mark.filterwarnings("error")


def test_names_are_drawn_as_they_are_whatever_the_users_style():
    names = ["$\\x$", "<b>&", "\u4e2d\u6587"]
    with matplotlib.rc_context({"text.usetex": True}):
        with new_figure() as (figure, axes):
            axes.bar(names, [1, 2, 3])
        assert set(names) <= set(svg_texts(data_uri(figure)))
        assert png_bytes(figure).startswith(b"\x89PNG")
        assert matplotlib.rcParams["text.usetex"]


@pytest.mark.parametrize(("width", "most"), [(2.45, 3), (5.0, 7)])
def test_date_labels_never_collide_or_vanish(width, most):
    start = pd.Timestamp("1990-01-26")
    with new_figure(width, 2) as (_, axes):
        axes.set_position((0.22, 0.2, 0.69, 0.7))
        for days in (1, 2, 4, 7, 13, 20, 45, 62, 64, 95, 146, 300, 420, 640, 1100, 1826, 9000):
            axes.set_xlim(start, start + pd.Timedelta(days=days))
            date_axis(axes, most)
            low, high = axes.get_xlim()
            labels = [x for x in axes.get_xticklabels() if low <= x.get_position()[0] <= high]
            boxes = [label.get_window_extent() for label in labels]
            assert 1 <= len(labels) <= most, days
            assert all(left.x1 < right.x0 for left, right in pairwise(boxes)), days


def test_another_packages_template_extends_the_base_and_is_escaped(tmp_path, monkeypatch):
    templates = tmp_path / "their_pages" / "templates"
    templates.mkdir(parents=True)
    (templates.parent / "__init__.py").touch()
    body = '{% extends "base.html" %}{% block body %}{{ name }} {{ share | percent }}{% endblock %}'
    (templates / "page.txt").write_text(body)
    monkeypatch.syspath_prepend(tmp_path)
    page = render("their_pages", "page.txt", name="<b>&\udcff", share=0.125).encode()
    assert page.startswith(b"<!DOCTYPE html>") and b"&lt;b&gt;&amp;\\udcff 12.5%" in page


def test_numbers_and_names_for_people():
    assert number(-0.001, signed=True) == "0.00"
    assert number(1234.5, 1, "%", signed=True) == "+1,234.5%"
    assert number(float("inf")) == number(None) == "n/a"
    assert shortened("Consumer Discretionary", 12) == "Consume\u2026nary"
