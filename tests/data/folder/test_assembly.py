"""Finding a folder's tables, its options, its calendar, and the authors' layout."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import (
    DAYS,
    PRICES,
    WIDE,
    assert_same,
    read_aloud,
    warnings_of,
    write,
    write_folder,
)
from zipline_ssd import DataError, SsdWarning, read_market, read_prices, sample_market
from zipline_ssd.data.calendars import sessions_between
from zipline_ssd.data.sector_names import gics_sector


def rising(days):
    return pd.DataFrame({"AAA": 10.0 + np.arange(len(days))}, days)


def test_a_complete_folder_comes_back_exactly_and_without_warnings(tmp_path):
    sample = sample_market(stocks=12, sectors=3, sessions=60)
    stays = pd.DataFrame(
        {
            "start": sample.members.idxmax(),
            "end": sample.members[::-1].idxmax() + pd.Timedelta("1D"),
        }
    )
    market = read_market(
        write_folder(
            tmp_path,
            prices=sample.prices,
            sectors=sample.sectors.to_csv(index=False),
            benchmarks=sample.sector_indices.assign(market=sample.benchmark),
            membership=stays.to_csv(index_label="ticker"),
            risk_free=sample.risk_free.rename("rate"),
        )
    )
    for name in ("prices", "members", "sectors"):
        assert_same(getattr(market, name), getattr(sample, name))
    assert_same(market.sector_indices, sample.sector_indices.sort_index(axis=1))
    assert market.benchmark.equals(sample.benchmark)
    assert market.risk_free.equals(sample.risk_free)
    assert (market.source.name, market.source.built_indices) == (tmp_path.name, ())
    assert (market.source.has_membership, market.source.price_indices) == (True, None)


def test_prices_alone_are_enough_and_the_assumptions_are_warnings(tmp_path):
    with pytest.warns(SsdWarning) as caught:
        market = read_market(write_folder(tmp_path, prices=WIDE))
    assert "survivorship" in str(caught[0].message)
    assert "built from its members" in str(caught[1].message)
    assert caught[0].filename == __file__
    assert_same(market.members, PRICES.notna())
    assert market.sectors_on(DAYS[0]).empty and market.subsets.empty and market.risk_free is None
    assert (market.source.has_membership, market.source.price_indices) == (False, False)


def test_any_letter_case_and_stray_files(tmp_path):
    write(tmp_path / "Prices.CSV", WIDE)
    write(tmp_path / "Risk Free.tsv", "date\trate\n2023-01-11\t0.04\n")
    for stray in ("notes.docx", "~$prices.xlsx", "prices.csv.bak", "sector_map.csv"):
        write(tmp_path / stray, "stray")
    reading = read_aloud(tmp_path)
    assert_same(reading.market.prices, PRICES)
    assert list(reading.market.risk_free) == [0.04] * 4
    assert "sector_map.csv was not read. If it is the sectors table" in warnings_of(reading)
    assert "notes.docx" not in warnings_of(reading)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "does not exist"),
        ({"AAA.csv": WIDE}, "has no prices; it holds AAA.csv"),
        ({"prices.csv": WIDE, "prices.tsv": WIDE}, "both the prices table"),
        ({"prices.csv": WIDE, "subsets.csv": "subset\nA\n"}, "Add sectors.csv"),
        ({"ssd.toml": 'decimals = ","'}, "Did you mean decimal"),
        ({"ssd.toml": "[price]"}, "Did you mean prices"),
        ({"ssd.toml": "sheet = 2"}, "sheet must be text"),
        ({"ssd.toml": 'date_order = "uk"'}, 'must be "dmy" or'),
        ({"ssd.toml": '[prices]\ncalendar = "XLON"'}, "for the whole folder"),
        ({"ssd.toml": "decimal = ,"}, "ssd.toml cannot be read"),
        ({"prices.csv": WIDE, "ssd.toml": 'calendar = "Mars"'}, "no calendar 'Mars'"),
        ({"prices.csv": WIDE, "ssd.toml": 'encoding = "runes"'}, "cannot be read as runes"),
    ],
)
def test_bad_folders(tmp_path, files, message):
    for name, content in files.items():
        write(tmp_path / "data" / name, content)
    with pytest.raises(DataError, match=message):
        read_aloud(tmp_path / "data")


def test_keywords_overrule_a_tables_options_which_overrule_the_top(tmp_path):
    write_folder(tmp_path, prices="date,AAA\n02/03/2023,1\n")
    write(tmp_path / "ssd.toml", 'date_order = "dmy"')
    assert read_aloud(tmp_path).market.sessions[0].month == 3
    write(tmp_path / "ssd.toml", 'date_order = "dmy"\n[prices]\ndate_order = "mdy"')
    assert read_aloud(tmp_path).market.sessions[0].month == 2
    assert read_prices(tmp_path / "prices.csv").index[0].month == 2
    assert read_aloud(tmp_path, date_order="dmy").market.sessions[0].month == 3


def test_holiday_rows_are_dropped_and_missing_sessions_stay_empty(tmp_path):
    text = WIDE.replace("2023-01-12,1011.25,\n", "") + "2023-01-16,1009.75,21.75\n"
    reading = read_aloud(write_folder(tmp_path, prices=text))
    assert_same(reading.market.prices, PRICES.drop(DAYS[1]).reindex(DAYS))
    assert "closed were left out: 2023-01-16" in warnings_of(reading)
    assert "No stock has a price on these XNYS sessions: 2023-01-12" in warnings_of(reading)


def test_prices_padded_over_every_weekend_are_still_new_yorks(tmp_path):
    prices = rising(sessions_between("XNYS", DAYS[0], pd.Timestamp("2023-06-30")))
    write_folder(tmp_path, prices=prices.asfreq("D").ffill())
    assert_same(read_aloud(tmp_path).market.prices, prices)


def test_another_calendar_is_named_and_then_read_whole(tmp_path):
    days = exchange_calendars.get_calendar("XLON", start="2022-01-04", end="2022-12-30").sessions
    write_folder(tmp_path, prices=rising(days))
    with pytest.raises(DataError, match=r'does not follow the XNYS.*calendar = "XLON" at the top'):
        read_aloud(tmp_path)
    market = read_aloud(tmp_path, calendar="lse").market
    assert_same(market.prices, rising(days))
    assert market.calendar == "XLON"


def test_monthly_prices_are_refused(tmp_path):
    write_folder(tmp_path, prices=rising(pd.date_range("2022-01-01", periods=9, freq="BME")))
    with pytest.raises(DataError, match="not daily"):
        read_aloud(tmp_path)


def test_sixty_years_on_the_same_sessions_as_exchange_calendars(tmp_path):
    days = exchange_calendars.get_calendar("XNYS", start="1963-01-02", end="2023-12-29").sessions
    reading = read_aloud(write_folder(tmp_path, prices=rising(days)))
    assert_same(reading.market.prices, rising(days))
    assert "XNYS" not in warnings_of(reading)


@pytest.fixture
def authors(tmp_path):
    return write_folder(
        tmp_path,
        marketData=WIDE.replace("20.25", "-20.25"),
        marketData_tags="ASSET,TAGS1,TAGS2\nAAA,CONSUMER CYCLICALS,\nBBB,ENERGY,FOSSIL\n",
        marketData_benchmarks=pd.DataFrame(
            {"SP500": 1, "SPCONSUMERDISC": 2, "SPENERGY": 3, "FOSSIL": 4}, DAYS
        ),
        riskFreeRate="DATE,VALUE\n2023-01-02,0.03\n",
    )


def test_authors_layout(authors):
    market = read_market(authors)
    assert_same(market.prices, PRICES)
    assert_same(read_prices(authors / "marketData.csv"), PRICES)
    assert list(market.members["BBB"]) == [False, False, True, True]
    assert market.sector_indices.iloc[0].to_dict() == {
        "CONSUMER CYCLICALS": 2,
        "ENERGY": 3,
        "FOSSIL": 4,
    }
    assert len(market.sectors) == 3 and market.risk_free.iloc[0] == 0.03
    assert market.source.has_membership and market.source.price_indices


def test_two_data_sets_in_one_folder(authors):
    write_folder(
        authors,
        marketDataFF=2 * PRICES,
        marketDataFF_tags="ASSET,TAGS1\nAAA,ENERGY\nBBB,ENERGY\n",
        marketDataFF_EW_benchmarks=pd.DataFrame({"EW": 7, "ENERGY": 8}, DAYS),
    )
    with pytest.raises(DataError, match='dataset = "marketData" or dataset = "marketDataFF"'):
        read_market(authors)
    assert read_market(authors, dataset="marketData").benchmark.name == "SP500"
    market = read_market(authors, dataset="marketDataFF")
    assert_same(market.prices, 2 * PRICES)
    assert (market.benchmark.name, market.source.price_indices) == ("EW", False)


@pytest.mark.parametrize(
    ("name", "stem", "levels", "sectors"),
    [("sp500", "marketData", "benchmarks", 11), ("ff49", "marketDataFF", "EW_benchmarks", 10)],
)
def test_published_data_is_read_exactly(shared_data, name, stem, levels, sectors):
    signed, indices = (
        pd.read_csv(
            shared_data / name / file, index_col=0, parse_dates=True, float_precision="round_trip"
        ).rename_axis(None)
        for file in (f"{stem}.csv", f"{stem}_{levels}.csv")
    )
    market = read_market(shared_data / name)
    assert_same(market.prices, signed.abs())
    assert_same(market.members, signed > 0)
    assert market.benchmark.equals(indices.iloc[:, 0])
    assert len({gics_sector(sector) for sector in market.subsets.index} - {None}) == sectors
    for sector, symbol in market.subsets["benchmark"].items():
        assert gics_sector(symbol) == gics_sector(sector)
        assert market.sector_indices[sector].equals(indices[symbol])
    assert market.source.price_indices is (name == "sp500")
