import numpy as np
import pytest

from zipline_ssd import DataError, sample_market
from zipline_ssd.data.checks import longest_run
from zipline_ssd.data.market import MAX_GAP
from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.data.sources.sample import LAST_SESSION
from zipline_ssd.data.store import fingerprint


def test_the_seed_decides_everything():
    first, again, other = (fingerprint(sample_market(sessions=50, seed=k)) for k in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("size", [(1, 1, 2), (12, 11, 60), (110, 11, 756), (300, 15, 100)])
def test_every_sector_has_a_member_that_always_trades(size):
    market = sample_market(stocks=size[0], sectors=size[1], sessions=size[2])
    assert (market.prices.shape, market.sessions[-1]) == ((size[2], size[0]), LAST_SESSION)
    steady = (market.members & (market.prices > 0)).all()
    by_sector = steady.groupby(market.sectors.set_index("ticker")["sector"]).any()
    assert len(by_sector) == size[1] and by_sector.all()
    assert market.sector_indices.notna().all(axis=None) and market.source.synthetic
    assert all(gics_sector(name) == name for name in market.subsets.index[:11])


def test_the_default_has_every_kind_of_event_and_fat_tails():
    market = sample_market()
    priced = market.prices.notna()
    throughout = priced.iloc[0] & priced.iloc[-1]
    assert not priced.iloc[0].all() and not priced.iloc[-1].all()
    halts = longest_run(~priced.loc[:, throughout].to_numpy())
    assert halts.max() > MAX_GAP >= halts[halts > 0].min()
    moves = market.members.loc[:, throughout].astype(int).diff()
    assert (moves.min(axis=None), moves.max(axis=None)) == (-1, 1)
    assert market.prices.pct_change(fill_method=None).kurt().median() > 1


def test_the_market_moves_between_its_sectors():
    market = sample_market()
    whole, parts = market.benchmark.pct_change()[1:], market.sector_indices.pct_change()[1:]
    assert np.all((parts.min(axis=1) <= whole) & (whole <= parts.max(axis=1)))


def test_impossible_sizes():
    with pytest.raises(DataError, match="a stock for each"):
        sample_market(stocks=5)
