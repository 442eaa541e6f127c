import pickletools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import zipline
from zipline.api import set_commission, set_slippage
from zipline.extensions import Namespace, create_args
from zipline.finance import commission, slippage

from tests.markets import scrambled_after, small_market, without_prices
from tests.runs import backtest, decisions, run_initialize, shared_bundle, transactions
from zipline_ssd import DataError, Rebalancer, Settings, print_statistics, replay

MARKET = small_market()
QUICK = {"lookback": 30, "rebalance": 20}


@pytest.fixture(scope="module")
def bundle():
    return shared_bundle(MARKET)


@pytest.fixture(scope="module")
def troubled():
    """Of the first decision's two largest holdings, one halts across the second decision and
    reopens at half its price, and one is delisted the day before that decision."""
    halted, delisted = replay(MARKET, Settings(**QUICK)).weights.iloc[0].nlargest(2).index
    market = without_prices(MARKET, halted, slice(45, 58))
    market = without_prices(market, delisted, slice(50, None))
    market.prices.iloc[58:, market.prices.columns.get_loc(halted)] /= 2
    return replace(market, prices=market.prices.round(3)), halted, delisted


def by_hand(market, chosen, fill):
    """The value of 1, day by day in fractional shares, using nothing of the package."""
    prices, cash, values = market.prices, 1.0, {}
    shares = orders = pd.Series(0.0, prices.columns)
    final_day = prices.apply(pd.Series.last_valid_index)
    for day, close in prices.loc[min(chosen) :].iterrows():
        last, trading = prices.loc[:day].ffill().iloc[-1].fillna(0), close.notna()
        cash -= (orders * last)[trading].sum()
        shares, orders = shares + orders * trading, orders * ~trading
        cash += (shares * last)[final_day < day].sum()
        shares = shares.mask(final_day < day, 0.0)
        values[day] = cash + shares @ last
        if day in chosen:
            wealth = cash + (shares * last)[trading].sum()
            wanted = (pd.Series(chosen[day]) * wealth / close).fillna(0)
            orders = (wanted - shares) * trading
            if fill == "same-close":
                cash, shares, orders = cash - orders @ last, shares + orders, orders * 0
    return pd.Series(values)


@pytest.mark.parametrize("fill", ["same-close", "next-close"])
def test_zipline_agrees_with_plain_pandas_across_a_halt_and_a_delisting(troubled, fill):
    market, halted, delisted = troubled
    perf = backtest(market, capital=1e9, fill=fill, **QUICK)
    made = decisions(perf)
    expected = by_hand(market, {day: each["weights"] for day, each in made.items()}, fill)
    np.testing.assert_allclose(perf["portfolio_value"] / 1e9, expected, rtol=1e-5)
    assert f"{halted} has no close" in " ".join(made[market.sessions[50]]["notes"])
    trades = transactions(perf)
    cashed = trades[trades["ticker"] == delisted].iloc[-1]
    assert cashed["price"] == pytest.approx(market.prices[delisted].dropna().iloc[-1])
    assert trades.loc[trades["ticker"] == delisted, "amount"].sum() == 0
    assert set(trades["ticker"]) <= set(market.prices.columns)


@pytest.mark.parametrize("cost_bps", [0, 25])
@pytest.mark.parametrize("capital", [1e4, 1e7])
def test_same_close_never_borrows(troubled, cost_bps, capital):
    perf = backtest(troubled[0], capital=capital, cost_bps=cost_bps, lookback=30, rebalance=5)
    assert perf["ending_cash"].min() >= 0
    assert perf["gross_leverage"].max() <= 1
    assert perf["shorts_count"].max() == 0


@pytest.mark.parametrize("fill", ["same-close", "next-close"])
@pytest.mark.parametrize(
    "extra", [{}, {"cost_bps": 30}, {"cost_bps": 10, "max_turnover": 0.1, "max_weight": 0.2}]
)
def test_the_replay_matches_zipline(troubled, fill, extra):
    market, settings = troubled[0], {"lookback": 30, "rebalance": 10, "fill": fill, **extra}
    # No close on the day after a decision: a same-close order fills anyway, a next-close one waits.
    bought = replay(market, Settings(**settings)).weights.iloc[0].nlargest(3).index[-1]
    market = without_prices(market, bought, slice(31, 34))
    perf, replayed = (
        backtest(market, capital=1e10, **settings),
        replay(market, Settings(**settings)),
    )
    np.testing.assert_allclose(perf["returns"].iloc[1:], replayed.returns, atol=2e-6)
    made = decisions(perf)
    assert [each["status"] for each in made.values()] == list(replayed.decisions["status"])
    np.testing.assert_allclose(perf["ssd_benchmark_return"].iloc[1:], replayed.benchmark)


@pytest.mark.parametrize("model", ["subset", "standard"])
def test_no_look_ahead(model):
    cutoff, settings = MARKET.sessions[70], {"model": model, "max_turnover": 0.3, **QUICK}
    ours, other = (
        backtest(MARKET, **settings),
        backtest(scrambled_after(MARKET, cutoff), **settings),
    )

    def story(perf, days):
        placed = [[(o["sid"].sid, o["amount"]) for o in day] for day in perf["orders"].iloc[days]]
        made = [
            each and {**each, "seconds": 0, "turnover": str(each["turnover"])}
            for each in perf["ssd_decision"].iloc[days]
        ]
        return placed, made, perf["portfolio_value"].iloc[days].tolist()

    assert cutoff in decisions(ours)
    assert story(ours, slice(41)) == story(other, slice(41))
    assert story(ours, slice(41, None))[1] != story(other, slice(41, None))[1]


def test_the_benchmark_is_set_and_decisions_are_recorded_in_plain_types(tmp_path):
    perf = backtest(MARKET, lookback=30)
    levels = MARKET.benchmark.iloc[29:]
    expected = levels.iloc[-1] / levels.iloc[0] - 1
    assert perf["benchmark_period_return"].iloc[-1] == pytest.approx(expected, abs=1e-5)
    made = decisions(perf)
    assert [f"{day:%m-%d}" for day in made] == ["08-09", "08-31", "09-29", "10-31", "11-30"]
    assert perf["ssd_margin"].dropna().tolist() == [each["objective"] for each in made.values()]
    perf.to_pickle(tmp_path / "perf.pickle")
    names = {
        arg
        for _, arg, _ in pickletools.genops((tmp_path / "perf.pickle").read_bytes())
        if isinstance(arg, str)
    }
    assert not [name for name in names if name.startswith(("zipline_ssd.", "cvxpy."))]


def test_a_half_day_is_a_day_like_any_other():
    perf = backtest(MARKET, start="2023-11-21", end="2023-11-28", rebalance=1)
    assert [day.day for day in decisions(perf)] == [21, 22, 24, 27]


def test_costs_are_charged_on_the_value_traded():
    perf = backtest(MARKET, cost_bps=10, **QUICK)
    trades = transactions(perf).dropna(subset="order_id")
    paid = sum(order["commission"] for day in perf["orders"] for order in day)
    assert paid == pytest.approx((trades["amount"].abs() * trades["price"]).sum() / 1000)


@pytest.mark.parametrize("first", [True, False])
def test_the_users_own_models_win_even_if_they_are_ziplines_defaults(bundle, first):
    def initialize(context):
        if not first:
            Rebalancer(context, Settings(cost_bps=100, **QUICK))
        set_commission(commission.PerShare())
        set_slippage(slippage.FixedBasisPointsSlippage())
        if first:
            Rebalancer(context, Settings(cost_bps=100, **QUICK))

    perf = run_initialize(initialize, bundle, *MARKET.sessions[[30, 35]], capital=1e5)
    order, trade = perf["orders"].iloc[1][0], transactions(perf).iloc[0]
    assert order["commission"] == pytest.approx(0.001 * order["filled"])
    close = MARKET.prices[trade["ticker"]].iloc[31]
    assert trade["price"] == pytest.approx(close * 1.0005, abs=1e-3)
    facts = perf["ssd_run"].iloc[0]
    assert (facts["own_slippage"], facts["own_commission"]) == (
        "FixedBasisPointsSlippage",
        "PerShare",
    )


def test_the_command_line_overrides_the_algorithms_settings(bundle, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(zipline, "extension_args", Namespace())
        create_args(arguments, zipline.extension_args)
        start, end = MARKET.sessions[[30, 33]]
        return run_initialize(
            lambda c: Rebalancer(c, Settings(band=0.2, **QUICK)), bundle, start, end
        )

    used = run("ssd.band=0.1", "ssd.scaled=false")["ssd_run"].iloc[0]["settings"]
    assert (used["band"], used["scaled"], used["lookback"]) == (0.1, False, 30)
    with pytest.raises(DataError, match="Did you mean 'band'"):
        run("ssd.bnad=0.1")


def test_own_constraints_know_the_tickers(bundle):
    unwanted = replay(MARKET, Settings(**QUICK)).weights.iloc[0].idxmax()

    def initialize(context):
        def exclude(weights, tickers):
            return [weights[tickers.get_loc(unwanted)] == 0]

        Rebalancer(context, Settings(**QUICK), constraints=exclude)

    perf = run_initialize(initialize, bundle, *MARKET.sessions[[30, 33]])
    assert unwanted not in set(transactions(perf)["ticker"])
    assert perf["gross_leverage"].iloc[-1] > 0.99


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("2023-07-03", "2023-12-01", "first possible date is 2023-08-09"),
        ("2023-09-01", "2024-01-05", "past the end of the data, 2023-12-29"),
    ],
)
def test_dates_that_the_data_cannot_serve(bundle, start, end, message):
    with pytest.raises(DataError, match=message):
        run_initialize(lambda c: Rebalancer(c, Settings(**QUICK)), bundle, start, end)


def test_a_market_index_that_ends_early_is_not_carried_forward():
    market = replace(MARKET, benchmark=MARKET.benchmark.where(MARKET.sessions < "2023-12-01"))
    for run in (backtest, lambda m, **settings: replay(m, Settings(**settings))):
        with pytest.raises(DataError, match="no level for more than 5 sessions after 2023-11-30"):
            run(market, targets="count")


def test_a_run_starts_once_the_members_and_indices_have():
    late = MARKET.sessions < MARKET.sessions[50]
    no_members = replace(MARKET, members=MARKET.members & ~late[:, None])
    no_market = replace(MARKET, benchmark=MARKET.benchmark.mask(late))
    indices = MARKET.sector_indices.copy()
    indices.iloc[:50, 0] = np.nan
    no_sector = replace(MARKET, sector_indices=indices)
    for market, model, row in [
        (no_members, "subset", 50),
        (no_market, "subset", 50),
        (no_market, "standard", 80),
        (no_sector, "subset", 80),
        (no_sector, "standard", 30),
    ]:
        perf = backtest(market, model=model, targets="count", **QUICK)
        assert min(decisions(perf)) == MARKET.sessions[row]
        assert perf["benchmark_period_return"].iloc[1:].notna().all()
    with pytest.raises(DataError, match=f"first possible date is {MARKET.sessions[80]:%Y-%m-%d}"):
        backtest(no_sector, start=MARKET.sessions[60], **QUICK)


@pytest.mark.parametrize(
    ("initialize", "message"),
    [
        (lambda c: [Rebalancer(c), Rebalancer(c)], "two Rebalancers"),
        (lambda c: Rebalancer(c, {"band": 0.1}), "dict is not Settings"),
        (lambda c: Rebalancer(c, constraints=lambda w: []), "one function of"),
        (lambda c: Rebalancer(c, constraints=[]), "one function of"),
    ],
)
def test_misuse_is_named(bundle, initialize, message):
    with pytest.raises(DataError, match=message):
        run_initialize(initialize, bundle, *MARKET.sessions[[90, 95]])


def test_a_universe_narrows_what_is_bought_and_leaves_the_index_whole(bundle):
    day = MARKET.sessions[90]
    index = MARKET.index_weights_on(day)
    barred = index[index > 0].nsmallest(3).index
    allowed = MARKET.prices.loc[day].dropna().index.difference(barred)
    settings = Settings(targets="index", max_active_weight=0.05)

    def initialize(context):
        Rebalancer(context, settings, universe=allowed)

    decision = run_initialize(initialize, bundle, day, MARKET.sessions[92])["ssd_decision"].iloc[0]
    weights = pd.Series(decision["weights"])
    assert decision["status"] == "optimal"
    assert weights.index.intersection(barred).empty
    active = weights.sub(index, fill_value=0)
    assert active[allowed.intersection(active.index)].abs().max() == pytest.approx(0.05, abs=1e-6)
    assert decision["active_share"] == pytest.approx(active.abs().sum() / 2)


def test_a_day_without_prices_passes_its_decision_to_the_next_that_has():
    prices = MARKET.prices.copy()
    prices.iloc[[30, 70, 71, *range(110, 129)]] = np.nan
    market = replace(MARKET, prices=prices)
    perf, replayed = backtest(market, capital=1e9, **QUICK), replay(market, Settings(**QUICK))
    expected = list(market.sessions[[31, 50, 72, 90]])
    assert list(decisions(perf)) == list(replayed.decisions.index) == expected
    assert "failed" not in set(replayed.decisions["status"])
    np.testing.assert_allclose(perf["returns"].iloc[1:], replayed.returns, atol=1e-4)
    print_statistics(perf)
    with pytest.raises(DataError, match="No stock has a price from"):
        replay(market, Settings(**QUICK), start=market.sessions[115])
