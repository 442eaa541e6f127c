"""What a folder says of itself, and what its reading leaves with the Market."""

import pytest

from tests.data.helpers import PRICES, WIDE, read_aloud, write, write_folder
from zipline_ssd import DataError
from zipline_ssd.data.checks import findings_between


@pytest.mark.parametrize(
    ("symbol", "stated", "price_indices"),
    [("SPY", "true", False), ("SPY", '"False"', True), ("^GSPC", '"true"', False)],
)
def test_the_folder_states_whether_indices_include_dividends(
    tmp_path, symbol, stated, price_indices
):
    write_folder(tmp_path, prices=WIDE, benchmarks=PRICES[["AAA"]].set_axis([symbol], axis=1))
    write(tmp_path / "ssd.toml", f"index_dividends = {stated}\n")
    assert read_aloud(tmp_path).market.source.price_indices is price_indices
    overruled = read_aloud(tmp_path, index_dividends=price_indices)
    assert overruled.market.source.price_indices is not price_indices
    with pytest.raises(DataError, match='index_dividends must be "true" or "false"'):
        read_aloud(tmp_path, index_dividends="some")


def test_the_caveat_and_warnings_are_findings_without_paths_or_repeats_of_flags(tmp_path):
    write_folder(tmp_path, prices=WIDE.replace("21.75", "0"), sectors="ticker,sector\nAAA,X\n")
    write(tmp_path / "ssd.toml", 'caveat = "Sectors are of today."\n')
    market = read_aloud(tmp_path).market
    found = findings_between(market, *market.sessions[[0, -1]])
    told = " | ".join(finding.text for finding in found)
    for expected in ("Sectors are of today", "prices.csv: Prices of 0", "without a sector"):
        assert expected in told
    for unwanted in (tmp_path.name, "survivorship", "was built"):
        assert unwanted not in told
