import pandas as pd
import pytest

from tests.model.oracle import best_few
from zipline_ssd import MaxHoldings, read_market, standard_ssd
from zipline_ssd.model.solving import stock_choice
from zipline_ssd.strategy.window import Window


@pytest.mark.parametrize("day", ["2019-06-28", "2022-09-30"])
def test_the_search_alone_comes_near_the_exact_margins(shared_data, monkeypatch, day):
    """Branching would settle sectors this small, and hide what the search does on large ones."""
    monkeypatch.setattr(stock_choice, "_MOST_BRANCHING_ROUNDS", 0)
    market = read_market(shared_data / "sp500")
    window = Window(market, pd.Timestamp(day), 84)
    indices = market.sector_indices.pct_change().loc[window.returns.index]
    found = exact = 0.0
    for name in sorted(window.sectors, key=lambda name: len(window.members[name]))[:3]:
        returns = window.returns[window.members[name]]
        solution = standard_ssd(returns, indices[name], constraints=[MaxHoldings(3)])
        best = best_few(returns.to_numpy(), indices[name].to_numpy(), 3)
        assert solution.objective - 2e-8 <= best <= solution.bound + 2e-8
        found, exact = found + solution.objective, exact + best
    assert found >= 0.98 * exact > 0
