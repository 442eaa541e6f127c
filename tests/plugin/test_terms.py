from dataclasses import replace

import pandas as pd
import pytest
from zipline.api import attach_pipeline, pipeline_output, record
from zipline.data import bundles
from zipline.pipeline import Pipeline, SimplePipelineEngine
from zipline.pipeline.domain import US_EQUITIES

from tests.markets import small_market
from tests.runs import decisions, run_initialize, shared_bundle
from zipline_ssd import DataError, IndexMember, Rebalancer, Sector, Settings

MARKET = small_market()
DAYS = MARKET.sessions[[30, 100]]


@pytest.fixture(scope="module")
def bundle():
    return shared_bundle(MARKET)


def run_pipeline(name, pipeline):
    with bundles.load(name) as data:
        engine = SimplePipelineEngine(None, data.asset_finder, US_EQUITIES)
        return engine.run_pipeline(pipeline, *DAYS)


def test_terms_give_each_days_members_and_sectors():
    mover, change = MARKET.sectors.iloc[0], MARKET.sessions[60]
    moved = {"ticker": [mover["ticker"]], "sector": [MARKET.subsets.index[2]], "start": [change]}
    sectors = pd.concat([MARKET.sectors, pd.DataFrame(moved)], ignore_index=True)
    sectors.loc[0, "end"] = change
    members = MARKET.members.assign(**{mover["ticker"]: MARKET.sessions < MARKET.sessions[80]})
    market = replace(MARKET, sectors=sectors, members=members)
    name = shared_bundle(market)
    found = run_pipeline(name, Pipeline({"sector": Sector(bundle=name)}, IndexMember(bundle=name)))
    names = Sector(name).names()
    for day in MARKET.sessions[[59, 60, 79, 80]]:
        listed = (
            market.prices.loc[:day].iloc[:-1].notna().any() & market.prices.loc[day:].notna().any()
        )
        pairs = market.sectors_on(day).set_index("ticker")["sector"]
        expected = pairs[members.loc[day] & listed].to_dict()
        assert {
            asset.symbol: names[code] for asset, code in found.loc[day, "sector"].items()
        } == expected


def test_inside_an_algorithm_the_bundle_is_the_running_one(bundle):
    sector = MARKET.subsets.index[0]

    def initialize(context):
        attach_pipeline(Pipeline({"sector": Sector()}, IndexMember(sector)), "mine")

    def handle_data(context, data):
        record(sectors=set(pipeline_output("mine")["sector"]))

    perf = run_initialize(initialize, bundle, *MARKET.sessions[[30, 32]], handle_data=handle_data)
    assert perf["sectors"].tolist() == [{0}] * 3


def test_the_terms_and_the_stored_market_lead_to_the_same_decisions(bundle):
    settings = Settings(lookback=30, rebalance=25, targets="count")
    indices = dict(enumerate(MARKET.subsets["benchmark"]))
    terms = {"universe": IndexMember(), "sectors": Sector(), "sector_benchmarks": indices}
    terms["benchmark"] = MARKET.benchmark.name
    stored = decisions(run_initialize(lambda c: Rebalancer(c, settings), bundle, *DAYS))
    piped = decisions(run_initialize(lambda c: Rebalancer(c, settings, **terms), bundle, *DAYS))
    for ours, theirs in zip(stored.values(), piped.values(), strict=True):
        assert ours["eligible"] == theirs["eligible"]
        assert ours["objective"] == pytest.approx(theirs["objective"], abs=2e-5)


def test_a_universe_narrows_our_own_bundle(bundle):
    left_out = MARKET.subsets.index[1]
    options = {"universe": ~IndexMember(sector=left_out)}
    perf = run_initialize(lambda c: Rebalancer(c, Settings(lookback=30), **options), bundle, *DAYS)
    for decision in decisions(perf).values():
        assert set(decision["exposures"]) == set(MARKET.subsets.index) - {left_out}


def test_misuse_is_named(bundle):
    with pytest.raises(DataError, match="name the bundle"):
        run_pipeline(bundle, Pipeline(screen=IndexMember()))
    with pytest.raises(DataError, match="no sector 'Crypto'"):
        run_pipeline(bundle, Pipeline(screen=IndexMember(sector="Crypto", bundle=bundle)))
    twice = pd.concat([MARKET.sectors, MARKET.sectors.assign(sector=MARKET.subsets.index[0])])
    name = shared_bundle(replace(MARKET, sectors=twice.reset_index(drop=True)))
    with pytest.raises(DataError, match="in several sectors"):
        run_pipeline(name, Pipeline({"sector": Sector(bundle=name)}))
