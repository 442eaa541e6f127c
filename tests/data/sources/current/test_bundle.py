"""The bundle ``ssd-sp500-current``, from the sources to an ingestion."""

import pandas as pd
from zipline.data import bundles

from tests.free_sources import CLOSE, LATER
from zipline_ssd.data.store import load_market
from zipline_ssd.plugin.bundles import register_defaults
from zipline_ssd.plugin.ingestions import newest_ingestion


def test_each_ingest_fetches_to_the_last_close(world, tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path))
    register_defaults()
    for close in (CLOSE, LATER):
        world.move_to(close)
        bundles.ingest("ssd-sp500-current")
        market = load_market(newest_ingestion("ssd-sp500-current"))
        assert market.sessions[-1] == pd.Timestamp(close)
        assert market.prices.loc[close].notna().all()
    assert bundles.load("ssd-sp500-current").asset_finder.lookup_symbol("BRK.B", None)
