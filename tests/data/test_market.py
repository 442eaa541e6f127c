from dataclasses import replace

from tests.markets import small_market


def test_a_market_is_a_short_escaped_table_in_a_notebook():
    market = small_market()
    page = replace(market, source=replace(market.source, name="<b>&"))._repr_html_()
    assert "<td>&lt;b&gt;&amp; (synthetic)</td>" in page and "<b>" not in page
    assert "130 on XNYS, from 2023-06-27 to 2023-12-29" in page and page.count("<tr>") < 10
    assert "<th>index weights</th><td>none" in replace(market, index_weights=None)._repr_html_()
