import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from tests.data.helpers import WIDE, read_aloud, write_folder
from zipline_ssd import DataError, sample_market
from zipline_ssd.data.store import (
    ARRAYS,
    MANIFEST,
    fingerprint,
    first_format_fingerprint,
    load_market,
    save_market,
    table_fingerprint,
)
from zipline_ssd.diagnostics import Diagnostic

SAMPLE = sample_market(stocks=12, sectors=3, sessions=30)


@pytest.mark.parametrize(
    "tables",
    [
        None,
        {},
        {"index_weights": "ticker,factor\nAAA,2\n", "membership": "ticker\nAAA\nZZZ\n"},
        {"sectors": "ticker,sector,end\nAAA,Énergie,2023-01-13\nBBB,<b>,\n"},
    ],
)
def test_round_trip_is_exact(tmp_path, tables):
    market = SAMPLE
    if tables is not None:
        market = read_aloud(write_folder(tmp_path, prices=WIDE, **tables)).market
    save_market(market, tmp_path / "store")
    loaded = load_market(tmp_path / "store")
    for name, value in vars(market).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(loaded, name), value, check_exact=True)
        elif isinstance(value, pd.Series):
            pd.testing.assert_series_equal(getattr(loaded, name), value, check_exact=True)
        else:
            assert getattr(loaded, name) == value
    assert fingerprint(loaded) == fingerprint(market)


def test_every_field_is_in_the_fingerprint():
    changes = {
        "prices": SAMPLE.prices * (1 + 1e-15),
        "members": ~SAMPLE.members,
        "sectors": SAMPLE.sectors.assign(end=SAMPLE.sessions[3]),
        "benchmark": SAMPLE.benchmark.rename("OTHER"),
        "sector_indices": SAMPLE.sector_indices + 1,
        "subsets": SAMPLE.subsets.assign(upper=0.5),
        "source": replace(SAMPLE.source, synthetic=False),
        "risk_free": None,
        "volumes": SAMPLE.volumes + 1,
        "calendar": "XLON",
        "index_weights": SAMPLE.index_weights.shift(1, freq="D"),
        "signal": SAMPLE.prices.iloc[0],
    }
    assert changes.keys() == vars(SAMPLE).keys()
    for name, value in changes.items():
        assert fingerprint(replace(SAMPLE, **{name: value})) != fingerprint(SAMPLE), name


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        (ARRAYS, lambda old: b""),
        (ARRAYS, lambda old: old[: len(old) // 2]),
        (ARRAYS, lambda old: old[:2000] + bytes(8) + old[2008:]),
        (MANIFEST, lambda old: old[:-5]),
        (MANIFEST, lambda old: b"[]"),
        (MANIFEST, lambda old: old.replace(b"SIM_TEC", b"SIM_TEX")),
    ],
)
def test_damage_is_noticed(tmp_path, name, damage):
    save_market(SAMPLE, tmp_path)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(DataError, match=r"damaged.*Ingest again"):
        load_market(tmp_path)


def test_format_1_opens_and_keeps_its_fingerprint_whatever_is_added(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored" / "format-1.zip", tmp_path)
    (manifest,) = tmp_path.rglob(MANIFEST)
    market = load_market(manifest.parent)
    assert market.index_weights is None and market.source.findings == ()
    source = replace(
        market.source, findings=(Diagnostic("reading", "c"),), priced_members=((1, 0.5),)
    )
    grown = replace(market, source=source, index_weights=SAMPLE.index_weights)
    assert first_format_fingerprint(grown) == json.loads(manifest.read_text())["fingerprint"]
    assert fingerprint(replace(market, source=source)) != fingerprint(market)
    assert first_format_fingerprint(replace(grown, risk_free=None)) != first_format_fingerprint(
        grown
    )


def test_the_weights_have_a_fingerprint_of_their_own():
    weights_fingerprint = partial(table_fingerprint, name="index_weights")
    weights = SAMPLE.index_weights
    others = [weights, weights.iloc[1:], weights.add_prefix("X"), weights.iloc[0]]
    assert len({weights_fingerprint(replace(SAMPLE, index_weights=w)) for w in others}) == 4
    assert weights_fingerprint(replace(SAMPLE, volumes=None)) == weights_fingerprint(SAMPLE)
    assert weights_fingerprint(replace(SAMPLE, index_weights=None)) is None


def test_newer_format(tmp_path):
    (tmp_path / MANIFEST).write_text(json.dumps({"format": 4}))
    with pytest.raises(DataError, match=r"format 4.*Upgrade"):
        load_market(tmp_path)


def test_a_failed_save_leaves_no_manifest(tmp_path):
    save_market(SAMPLE, tmp_path)
    (tmp_path / ARRAYS).unlink()
    (tmp_path / ARRAYS).mkdir()
    with pytest.raises(DataError, match="Cannot write"):
        save_market(SAMPLE, tmp_path)
    with pytest.raises(DataError, match="no complete market"):
        load_market(tmp_path)
