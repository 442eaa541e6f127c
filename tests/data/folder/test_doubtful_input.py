"""Files that can be read, but perhaps not as their owner meant."""

import pytest

from tests.data.helpers import PRICES, WIDE, as_long, assert_same, write, write_folder
from zipline_ssd import SsdWarning, read_prices
from zipline_ssd.data.checks import find_suspects
from zipline_ssd.data.folder.assembly import read_folder

SECTORS = "ticker,sector\nAAA,X\nBBB,Y\n"


def test_tickers_named_like_a_long_files_columns_are_still_tickers(tmp_path):
    prices = PRICES.set_axis(["ID", "PX"], axis=1).assign(ZZZ=5.5)
    assert_same(read_prices(write_folder(tmp_path, prices=prices) / "prices.csv"), prices)


def test_sectors_in_a_price_file_are_not_passed_over_in_silence(tmp_path):
    path = write(tmp_path / "prices.csv", as_long(PRICES).assign(sector="X").to_csv(index=False))
    with pytest.warns(SsdWarning, match="columns sector were not read"):
        assert_same(read_prices(path), PRICES)


def test_a_second_download_of_a_file(tmp_path):
    for name in ("AAA", "AAA (1)"):
        write(tmp_path / f"{name}.csv", PRICES["AAA"].rename("close").to_csv(index_label="date"))
    with pytest.warns(SsdWarning, match="looks like a copy"):
        read_prices(tmp_path)


def test_a_sector_history_without_ends(tmp_path):
    sectors = "ticker,sector,start\nAAA,X,2020-01-01\nAAA,Y,2023-01-13\nBBB,Y,2020-01-01\n"
    notes = read_folder(write_folder(tmp_path, prices=WIDE, sectors=sectors)).notes
    assert any(note.warning and "in both: AAA" in note.text for note in notes)


def test_a_thin_last_day_and_targets_that_miss_the_whole(tmp_path):
    tables = {"prices": WIDE + "2023-01-18,1021,\n", "subsets": "subset,target\nX,0.3\nY,0.3\n"}
    market = read_folder(write_folder(tmp_path, sectors=SECTORS, **tables)).market
    found = {
        same[0].title.lower(): tuple(each.text for each in same)
        for same in find_suspects(market).values()
    }
    assert found["a thin last day"] == ("1 close on 2023-01-18, after 2 the day before",)
    assert found["targets that miss 100%"] == ("they sum to 60.0%",)
