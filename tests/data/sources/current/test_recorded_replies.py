"""Replies that the real hosts once gave."""

import io

import pandas as pd
import pytest

from tests.free_sources import CHART, PROFILE
from zipline_ssd.data.sources.current import yahoo
from zipline_ssd.data.sources.current.lists import (
    MemberList,
    membership_table,
    published_stays,
    read_copy,
    read_fund_weights,
    read_history,
    read_wikipedia,
    updated_stays,
)
from zipline_ssd.data.sources.downloads import LastingError


@pytest.fixture
def recorded(shared_data):
    return lambda pattern: next((shared_data / "replies").glob(pattern)).read_bytes()


@pytest.mark.parametrize(("read", "file"), [(read_wikipedia, "wiki*"), (read_copy, "datasets*")])
def test_members_and_their_history(recorded, read, file):
    members = read(recorded(file))
    assert len(members.added) == len(members.sectors) == 503
    assert members.sectors["BRK.B"] == "Financials"
    published = published_stays(members.added, read_history(recorded("fja*")))
    stays = updated_stays([], published, None, pd.Timestamp("2026-08-07"))
    table = membership_table(stays, pd.Timestamp("2019-08-07"))
    assert table[table["ticker"] == "META"]["start"].tolist() == [pd.Timestamp("2013-12-23")]
    assert not {"FB", "ANTM", "NLOK", "SYMC", "FI", "UTX"} & set(table["ticker"])
    assert {"TWTR", "SIVB", "FRC"} < set(table["ticker"])
    for day in pd.date_range("2020", "2025", freq="YS"):
        assert 503 <= ((table["start"] <= day) & ~(table["end"] <= day)).sum() <= 512


@pytest.mark.parametrize(
    ("file", "day", "apple"), [("ivv_h*", "2024-12-06", 0.0717), ("spy*", "2026-04-10", 0.0655)]
)
def test_index_weights(recorded, file, day, apple):
    members = read_wikipedia(recorded("wiki*"))
    weights = read_fund_weights(recorded(file), members).set_index("ticker")
    assert len(weights) == 503
    assert set(weights["date"]) == {pd.Timestamp(day)}
    assert weights.at["AAPL", "weight"] == pytest.approx(apple, abs=1e-4)
    assert weights.at["BF.B", "sector"] == "Consumer Staples"


def test_a_part_of_a_funds_file_is_too_short(recorded):
    with pytest.raises(LastingError, match="with 2 members"):
        read_fund_weights(
            recorded("ivv_l*"), MemberList(dict.fromkeys(["NVDA", "GOOGL", "HOLX"]), {})
        )


def test_yahoo(recorded, world):
    def listing(pattern):
        world.faults[CHART] = (int(pattern[:3]), recorded(f"yahoo_{pattern}*"))
        return source.listing("AAPL", pd.Timestamp("2020-01-01"))

    with yahoo.connected() as source:
        apple = listing("200_AAPL_split")
        assert (apple.kind, apple.first_trade) == ("EQUITY", pd.Timestamp("1980-12-12"))
        assert apple.bars.loc["2020-11-06", "adj_close"] == pytest.approx(115.934151)
        assert listing("200_AAPL_6mo").bars.index[-1] == pd.Timestamp("2025-10-29")
        assert listing("200_QQQ").kind == "ETF"
        assert [listing(name) for name in ("200_empty", "400", "404")] == [None] * 3
        world.faults[PROFILE] = (200, recorded("*profile*"))
        assert source.sector("AAPL") == "Information Technology"


def test_ivvs_whole_file_in_its_newer_layout(recorded):
    members, older = read_wikipedia(recorded("wiki*")), recorded("ivv_h*")
    lines = older.decode().splitlines()
    rows = pd.read_csv(io.StringIO("\n".join(lines[9:518])), dtype=str, keep_default_na=False)
    rows.insert(2, "Type", rows["Asset Class"].str.upper())
    rows["Market Weight"] = rows["Notional Weight"] = rows.pop("Weight (%)")
    newer = "\n".join([*lines[:9], rows.replace("BRKB", "BRK B").to_csv(index=False)]).encode()
    weights = [read_fund_weights(body, members) for body in (older, newer)]
    pd.testing.assert_frame_equal(*weights)


def test_paramount_is_one_company_since_2019(recorded):
    history = recorded("fja*").replace(b"PARA,2022-02-17,", b"PARA,2022-02-17,2025-08-08")
    history += b"PSKY,2025-08-08,\n"
    stays = published_stays(read_copy(recorded("datasets*")).added, read_history(history))
    assert [stay.symbols for stay in stays if "PARA" in stay.symbols] == [("PSKY", "PARA", "VIAC")]
