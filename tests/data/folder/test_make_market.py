"""DataFrames make the market that their files would, and a signal comes either way."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import DAYS, PRICES, as_long, assert_same, with_warnings, write_folder
from tests.markets import small_market
from zipline_ssd import DataError, Settings, SsdWarning, make_market, read_market, replay
from zipline_ssd.data.store import fingerprint, load_market, save_market

SCORES = pd.DataFrame(
    {"AAA": [-1.5, 0.0, np.nan], "BBB": [np.nan, 2.0, 3.0]},
    pd.to_datetime(["2023-01-08", "2023-01-12", "2023-01-14"]),
)


@pytest.fixture(autouse=True)
def without_the_warnings_of_a_bare_market():
    with warnings.catch_warnings(action="ignore", category=SsdWarning):
        yield


def told(function, *arguments, **keywords):
    market, said = with_warnings(function, *arguments, **keywords)
    return market, [text.replace(".csv:", ":") for text in said]


def test_a_market_is_made_again_from_its_own_tables():
    old = small_market()
    indices = old.sector_indices.rename(columns=old.subsets["benchmark"]).join(old.benchmark)
    new = make_market(
        old.prices,
        sectors=old.sectors,
        benchmarks=indices,
        membership=old.members,
        subsets=old.subsets,
        index_weights=old.index_weights,
        risk_free=old.risk_free,
        volumes=old.volumes,
    )
    for name in ("prices", "members", "volumes"):
        assert_same(getattr(new, name), getattr(old, name))
    assert new.risk_free.equals(old.risk_free)
    runs = [replay(each, Settings(lookback=30, rebalance=40)).returns for each in (old, new)]
    np.testing.assert_allclose(*runs, atol=1e-9)


def test_frames_and_files_give_one_market_and_the_same_warnings(tmp_path):
    prices = PRICES.assign(spy=PRICES["AAA"] * 2, CCC=[1.0, 0.0, 1.1, 1.2])
    write_folder(tmp_path, prices=prices, signal=SCORES, sectors="ticker,sector\naaa,X\nZZZ,Y\n")
    read, said = told(read_market, tmp_path)
    made, same = told(make_market, prices, signal=SCORES, sectors={"aaa": "X", "ZZZ": "Y"})
    assert len(said) > 4
    assert same == said
    assert fingerprint(replace(made, source=read.source)) == fingerprint(read)


@pytest.mark.parametrize(
    "prices",
    [
        as_long(PRICES),
        as_long(PRICES).set_index(["ticker", "date"]),
        PRICES.stack().rename("anything"),
        PRICES[::-1].tz_localize("Asia/Tokyo").astype("Float64"),
        PRICES.set_axis(DAYS.strftime("%Y-%m-%d")).rename(columns=str.lower),
        PRICES.to_period("D"),
        PRICES.reset_index(names="Date").set_axis([7, 8, 9, 10]),
        pd.concat({"Close": PRICES, "Open": PRICES + 1}, axis=1, names=["Price", "Ticker"]),
        dict(PRICES.items()),
    ],
)
def test_layouts_of_prices(prices):
    assert_same(make_market(prices).prices, PRICES)


def test_series_mappings_lists_and_numbers():
    market = make_market(
        PRICES.set_axis([10107, 14593], axis=1),
        sectors=pd.Series({10107: ["X", "Y"], 14593: "Y"}, name="whatever"),
        benchmarks=PRICES["AAA"].rename(None) * 3,
        membership=[10107, 14593],
        subsets={"X": 0.25},
        index_weights={10107: 0.75, 14593: 0.25},
        risk_free=0.04,
    )
    pairs = market.sectors[["ticker", "sector"]].to_numpy().tolist()
    assert pairs == [["10107", "X"], ["10107", "Y"], ["14593", "Y"]]
    assert list(market.benchmark) == list(PRICES["AAA"] * 3)
    assert market.subsets.at["X", "target"] == 0.25
    assert list(market.index_weights_on(DAYS[-1])) == pytest.approx([0.75, 0.25])
    assert list(market.risk_free) == [0.04] * 4


def test_the_market_shares_nothing_with_its_frames():
    prices, scores = PRICES.copy(), SCORES.copy()
    market = make_market(prices, signal=scores, volumes=prices)
    assert_same(prices, PRICES)
    prices.iloc[:], scores.iloc[:] = 1.0, 1.0
    assert_same(market.prices, PRICES)
    assert_same(market.volumes, PRICES)
    assert_same(market.signal, SCORES)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"prices": PRICES.replace(21.75, np.inf)}, "prices, row 2023-01-13: 'inf' under BBB"),
        ({"prices": PRICES.ffill().pct_change()}, "not returns"),
        ({"prices": PRICES.reset_index(drop=True)}, "no column of dates"),
        ({"prices": PRICES.T}, "Transpose"),
        ({"prices": PRICES.to_numpy()}, "prices is a ndarray"),
        ({"prices": PRICES.iloc[:0]}, "prices is empty"),
        ({"volumes": -PRICES}, "volume of AAA on 2023-01-11 is negative"),
        ({"risk_free": 0.5}, 'Pass rate_unit="percent"'),
        ({"signal": SCORES.add_prefix("X")}, "signal: "),
        ({"signal": pd.concat([SCORES, -SCORES])}, "disagree about AAA on 2023-01-08"),
        ({"signal": as_long(SCORES).assign(other=1.5)}, "score"),
        ({"sector": {}}, "no option 'sector'"),
    ],
)
def test_what_is_wrong_is_named(tables, message):
    with pytest.raises(DataError, match=message):
        make_market(**{"prices": PRICES} | tables)


@pytest.mark.parametrize(
    "scores", [SCORES, SCORES.stack(), as_long(SCORES).rename(columns={"close": "momentum"})[::-1]]
)
def test_each_stock_has_its_latest_score_and_nothing_later(scores):
    market = make_market(PRICES, signal=scores)
    assert market.signal_on("2023-01-07").empty
    assert market.signal_on("2023-01-11")["score"].to_dict() == {"AAA": -1.5}
    assert market.signal_on("2023-01-13")["score"].to_dict() == {"AAA": 0, "BBB": 2}
    assert list(market.signal_on("2023-01-17")["date"]) == list(SCORES.index[1:])
    assert replace(market, signal=None).signal_on("2023-01-17").empty


def test_scores_without_dates_are_hindsight(tmp_path):
    write_folder(tmp_path, prices=PRICES, signal="ticker,score\nbbb,-2\nAAA,0\n")
    with pytest.warns(SsdWarning, match="hindsight"):
        market = read_market(tmp_path)
    scores = market.signal_on(DAYS[0])
    assert scores["score"].to_dict() == {"AAA": 0, "BBB": -2}
    assert scores["date"].isna().all()


@pytest.mark.parametrize("scores", [SCORES, SCORES.iloc[1]])
def test_a_signal_is_stored(tmp_path, scores):
    market = make_market(PRICES, signal=scores, symbols={"A.": "AAA"})
    save_market(market, tmp_path)
    again = load_market(tmp_path)
    assert again.signal.equals(market.signal)
    assert again.source == market.source
    assert fingerprint(again) != fingerprint(replace(market, signal=None))


def test_share_counts_without_a_date_are_hindsight():
    market, said = told(make_market, PRICES, index_weights=pd.Series({"AAA": 2.0}, name="shares"))
    assert market.index_weights.to_dict() == {"AAA": 2}
    assert any(text.startswith("index_weights") and "hindsight" in text for text in said)


def test_only_a_run_that_uses_undated_scores_has_their_hindsight():
    prices = small_market().prices
    market = make_market(prices, signal=prices.iloc[-1])
    assert not market.source.findings
    for signal in ("data", "none"):
        run = replay(market, Settings(model="standard", lookback=120, signal=signal))
        assert ("hindsight" in "".join(run.decisions["notes"])) == (signal == "data")


def test_flags_by_ticker_give_the_members():
    members = make_market(PRICES, membership={"AAA": False, "BBB": True}).members
    assert members.all().to_dict() == members.any().to_dict() == {"AAA": False, "BBB": True}


@pytest.mark.parametrize(
    "sectors",
    [
        {"Banks": ["AAA"], "Mines": ["BBB"]},
        pd.DataFrame({"Banks": [True, False], "Mines": [False, True]}, ["AAA", "BBB"]),
        pd.DataFrame({"AAA": "Banks", "BBB": "Mines"}, DAYS[:2]),
    ],
)
def test_sectors_may_come_either_way_round(sectors):
    pairs = make_market(PRICES, sectors=sectors).sectors_on(DAYS[-1])
    assert pairs.to_numpy().tolist() == [["AAA", "Banks"], ["BBB", "Mines"]]


@pytest.mark.parametrize("name", ["Shares", "sharesOutstanding"])
@pytest.mark.parametrize("dated", [False, True])
def test_a_series_named_for_share_counts_multiplies_the_prices(name, dated):
    shares = pd.Series({"AAA": 1000, "BBB": 1000}, name=name)
    market = make_market(PRICES, index_weights=pd.concat({DAYS[0]: shares}) if dated else shares)
    last = PRICES.iloc[-1]
    assert np.allclose(market.index_weights_on(DAYS[-1]), last / last.sum())


def test_mappings_may_be_by_date_or_of_a_frame_a_stock():
    frames = {ticker: PRICES[ticker].to_frame("Close") for ticker in PRICES}
    market = make_market(frames, index_weights={"2023-01-17": {"AAA": 0.25, "BBB": 0.75}})
    assert_same(market.prices, PRICES)
    assert market.index_weights_on(DAYS[-1]).tolist() == pytest.approx([0.25, 0.75])
    with pytest.raises(DataError, match="ticker, start, end"):
        make_market(PRICES, membership=[("AAA", "2020-01-01", None)])


def test_messages_name_a_frames_rows_and_no_line_or_file():
    _, said = told(make_market, pd.concat([PRICES, PRICES.iloc[[2]]]))
    assert "prices: Repeated rows were counted once: row 2023-01-13." in said
    with pytest.raises(DataError, match=r"name a column weight \(x, y\)\.$"):
        make_market(PRICES, index_weights=pd.DataFrame({"x": [3, 4], "y": [9, 5]}, ["AAA", "BBB"]))


@pytest.mark.parametrize(
    ("stamp", "first_day"),
    [
        ("2023-01-12 00:00:00", 1),
        ("2023-01-12 15:59", 1),
        ("2023-01-12T16:00:00", 1),
        ("2023-01-12 16:01", 2),
        ("01/13/2023 4:30 PM EST", 3),
        ("2023-01-12T20:30:00Z", 1),
        ("2023-01-12T21:30:00Z", 2),
        ("2023-01-12 13:30-08:00", 2),
        ("1673559000", 2),
        ("1673562240000", 2),
        ("44938.75", 2),
        ("2023-01-12 13:30 America/Los_Angeles", 2),
        ("2023-01-12 13:30 GMT-0800", 2),
        ("2023-01-12 17:30 UTC+8", 1),
        ("2023-01-12 3:30PM ET", 1),
        (pd.Timestamp("2023-01-12 17:00"), 2),
        (pd.Timestamp("2023-01-12 21:30", tz="Europe/Paris"), 1),
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_a_score_timed_after_a_close_is_not_known_at_it(stamp, first_day, wide):
    row = {"AAA": 1.0} if wide else {"ticker": "AAA", "score": 1.0}
    market, _ = told(make_market, PRICES, signal=pd.DataFrame([{"date": stamp, **row}]))
    assert [len(market.signal_on(day)) for day in DAYS] == [k >= first_day for k in range(4)]


def test_of_scores_between_two_closes_the_latest_holds():
    stamps = ["2023-01-12 10:00", "2023-01-11 18:00", "2023-01-12 18:00", "2023-01-11 09:00"]
    scores = pd.DataFrame({"date": stamps, "ticker": "AAA", "score": [3, 2, 4, 1]})
    market, _ = told(make_market, PRICES, signal=scores)
    assert [market.signal_on(day).at["AAA", "score"] for day in DAYS] == [1, 3, 4, 4]


@pytest.mark.parametrize("kind", ["string", "binary"])
def test_arrows_text_shows_its_decimal_mark(kind):
    texts = pd.Series(["10,5", "11,25"], DAYS[:2])
    texts = texts.astype(pd.ArrowDtype(pytest.importorskip("pyarrow").type_for_alias(kind)))
    assert make_market({"AAA": texts}).prices["AAA"].tolist() == [10.5, 11.25]


@pytest.mark.parametrize("tags", [[["a"], ["b", "c"]], [None, {"a": 1}]])
def test_a_column_of_lists_is_named_and_left_out(tags, tmp_path):
    sectors = pd.DataFrame({"ticker": ["AAA", "BBB"], "notes": tags, "sector": ["X", "Y"]})
    pytest.importorskip("pyarrow")
    sectors.to_parquet(write_folder(tmp_path, prices=PRICES) / "sectors.parquet")
    for market, said in (told(make_market, PRICES, sectors=sectors), told(read_market, tmp_path)):
        assert market.sectors["sector"].tolist() == ["X", "Y"]
        assert "lists or records were left out: notes." in " ".join(said)


def test_a_score_may_have_its_time_in_a_column_but_in_no_unknown_zone():
    scores = pd.DataFrame({"date": DAYS[1], "at": ["17:30", None], "ticker": ["AAA", "BBB"]})
    market = make_market(PRICES, signal=scores.assign(score=1.0))
    assert [len(market.signal_on(day)) for day in DAYS] == [0, 1, 2, 2]
    with pytest.raises(DataError, match="'15:30 PST' under at has an unknown time or zone"):
        make_market(PRICES, signal=scores.assign(score=1.0, at="15:30 PST"))


def test_a_stated_column_of_times_is_read_or_refused(tmp_path):
    (tmp_path / "ssd.toml").write_text('[signal.columns]\ntime = "t"')
    table = "date,t,ticker,score\n2023-01-12,{},AAA,1\n".format
    market = read_market(write_folder(tmp_path, prices=PRICES, signal=table("1730")))
    assert list(market.signal.index) == [DAYS[2]]
    with pytest.raises(DataError, match="'late' under t has an unknown time"):
        read_market(write_folder(tmp_path, signal=table("late")))
