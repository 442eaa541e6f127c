"""A benchmark that the user gives to zipline, or to a Rebalancer on our bundle."""

import pytest
from zipline.api import set_benchmark, symbol

from tests.markets import small_market
from tests.runs import findings, run_command, run_initialize, shared_bundle
from zipline_ssd import DataError, Rebalancer

MARKET = small_market()
START, END = MARKET.sessions[[90, 95]]
STOCK, INDEX = MARKET.prices.dropna(axis=1).columns[0], MARKET.benchmark.name
RETURNS = MARKET.prices[STOCK].pct_change().loc[START:END]


@pytest.fixture(scope="module")
def bundle():
    return shared_bundle(MARKET)


def assert_honoured_and_explained(perf, caplog):
    expected = (1 + RETURNS).prod() - 1
    assert perf["benchmark_period_return"].iloc[-1] == pytest.approx(expected, abs=1e-4)
    index = MARKET.benchmark.pct_change().loc[START:END]
    assert perf["ssd_benchmark_return"].tolist() == pytest.approx(index.tolist())
    (told,) = findings(perf, "Another benchmark")
    assert INDEX in told["advice"] and "market_index" in told["advice"]
    assert sum("market_index" in message for message in caplog.messages) == 1


@pytest.mark.parametrize("order", [1, -1])
def test_set_benchmark_before_or_after(bundle, caplog, order):
    def initialize(context):
        for step in [lambda: set_benchmark(symbol(STOCK)), lambda: Rebalancer(context)][::order]:
            step()

    assert_honoured_and_explained(run_initialize(initialize, bundle, START, END), caplog)


@pytest.mark.parametrize(
    "returns", [RETURNS, RETURNS.tz_localize("UTC"), RETURNS.shift(16, "h").tz_localize("EST")]
)
def test_benchmark_returns(bundle, caplog, returns):
    perf = run_initialize(Rebalancer, bundle, START, END, benchmark_returns=returns)
    assert_honoured_and_explained(perf, caplog)


def test_missing_returns_are_counted(bundle):
    perf = run_initialize(Rebalancer, bundle, START, END, benchmark_returns=RETURNS.iloc[2:])
    assert "the 2 sessions that it lacks" in findings(perf, "Another benchmark")[0]["case"]


@pytest.mark.parametrize("flag", ["symbol", "sid", "file"])
def test_ziplines_flags(bundle, caplog, tmp_path, flag):
    RETURNS.rename("return").rename_axis("date").to_csv(tmp_path / "returns.csv")
    values = {"symbol": STOCK, "sid": MARKET.prices.columns.get_loc(STOCK)}
    value = values.get(flag, tmp_path / "returns.csv")
    perf = run_command(bundle, START, END, tmp_path, f"--benchmark-{flag}", value)
    assert_honoured_and_explained(perf, caplog)


def test_no_benchmark_is_answered_with_what_is_used(bundle, caplog, tmp_path):
    perf = run_command(bundle, START, END, tmp_path, "--no-benchmark")
    expected = MARKET.benchmark[END] / MARKET.benchmark.shift()[START] - 1
    assert perf["benchmark_period_return"].iloc[-1] == pytest.approx(expected, abs=1e-5)
    assert f"the benchmark is the market index, {INDEX}" in caplog.text


def test_naming_the_market_index_itself_needs_no_word(bundle):
    def initialize(context):
        set_benchmark(symbol(INDEX))
        Rebalancer(context, benchmark=INDEX)

    assert not findings(run_initialize(initialize, bundle, START, END), "Another benchmark")


@pytest.mark.parametrize(
    "options",
    [{"benchmark": STOCK}, {"benchmark": "SPY"}, {"benchmark": STOCK, "universe": [STOCK]}],
)
def test_another_index_for_our_bundle_is_set_in_its_data(bundle, options):
    with pytest.raises(DataError, match=f"its market index is {INDEX}.*market_index in ssd.toml"):
        run_initialize(lambda context: Rebalancer(context, **options), bundle, START, END)
