from dataclasses import replace

from tests.model.cases import wide_market
from zipline_ssd import Subset, standard_ssd, subset_ssd

RETURNS, _, MARKET = wide_market(0, assets=9, count=12)


def test_a_notebook_shows_a_short_table_with_names_as_text():
    returns = RETURNS.add_prefix("<b>")
    solution = subset_ssd(returns, [Subset("<i>R&D", returns.columns, MARKET)])
    page = solution._repr_html_()
    assert "<b>" not in page
    assert "<i>" not in page
    assert f"&lt;b&gt;{solution.weights.idxmax()[3:]} {solution.weights.max():.1%}" in page
    assert "&lt;i&gt;R&amp;D" in page
    assert f"{(solution.weights > 0).sum()} of 9" in page


def test_only_a_closed_gap_is_shown_as_proved():
    solution = standard_ssd(RETURNS, MARKET)
    assert "proved optimal" in solution._repr_html_()
    assert "proved" not in replace(solution, bound=solution.objective + 1e-7)._repr_html_()
