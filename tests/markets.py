"""Small generated markets, and ways to disturb them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from zipline_ssd import sample_market


@cache
def small_market(seed=0, stocks=24, sectors=3, sessions=130):
    """Shared between tests: do not change it in place."""
    return sample_market(stocks=stocks, sectors=sectors, sessions=sessions, seed=seed)


def without_prices(market, ticker, rows):
    prices = market.prices.copy()
    prices.iloc[rows, prices.columns.get_loc(ticker)] = np.nan
    return replace(market, prices=prices)


def with_subsets(market, **columns):
    return replace(market, subsets=market.subsets.assign(**columns))


def scrambled_after(market, date, seed=1):
    """Every price, membership, sector, index level, weight and rate after ``date`` is different."""
    rng, later = np.random.default_rng(seed), market.sessions > date

    def shaken(table):
        table = table.copy()
        table[later] = table[later] * rng.uniform(0.5, 1.5, table[later].shape)
        return table

    members = market.members.copy()
    members[later] = ~members[later] | (rng.random(members[later].shape) < 0.6)
    members.loc[market.sessions[later][0]] = ~market.members.loc[market.sessions[later][0]]
    change = market.sessions[later][0]
    moved = market.sectors.assign(sector=np.roll(market.sectors["sector"], 1), start=change)
    return replace(
        market,
        prices=shaken(market.prices),
        members=members,
        sectors=pd.concat([market.sectors.assign(end=change), moved], ignore_index=True),
        benchmark=shaken(market.benchmark),
        sector_indices=shaken(market.sector_indices),
        risk_free=shaken(market.risk_free),
        index_weights=_weights_scrambled_from(market.index_weights, date, change, rng),
        signal=None if market.signal is None else _scores_scrambled_after(market.signal, date, rng),
    )


def _scores_scrambled_after(signal, date, rng):
    later = signal.loc[signal.index > date]
    return pd.concat([signal.loc[:date], later * 0 + rng.normal(size=later.shape)])


def _weights_scrambled_from(weights, date, change, rng):
    """Other weights on every date after ``date``, and new ones on ``change``."""
    if not isinstance(weights, pd.DataFrame):
        return weights
    dates = weights.index[weights.index > date].union([change])
    later = rng.dirichlet(np.ones(weights.shape[1]), len(dates))
    return pd.concat([weights.loc[:date], pd.DataFrame(later, dates, weights.columns)])


def write_folder(market, folder, weights=False):
    """``market`` as a user's data folder, with its dated index weights if asked."""
    folder.mkdir(parents=True, exist_ok=True)
    prices = market.prices.where(market.members, -market.prices)
    prices.rename_axis("date").to_csv(folder / "prices.csv")
    market.sectors[["ticker", "sector"]].to_csv(folder / "sectors.csv", index=False)
    levels = market.sector_indices.assign(MARKET=market.benchmark)
    levels.rename_axis("date").to_csv(folder / "benchmarks.csv")
    if weights:
        rows = market.index_weights.rename_axis(index="date", columns="ticker").stack()
        rows[rows > 0].rename("weight").to_csv(folder / "index_weights.csv")
    return folder
