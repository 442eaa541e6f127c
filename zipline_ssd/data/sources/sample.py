"""A generated market, for trying the product and testing it without anyone's data."""

import numpy as np
import pandas as pd

from zipline_ssd.data.calendars import DEFAULT_CALENDAR, sessions_between
from zipline_ssd.data.indices import build_index
from zipline_ssd.data.market import MAX_GAP, Market, Source
from zipline_ssd.errors import DataError

LAST_SESSION = pd.Timestamp("2023-12-29")
MOST_SESSIONS = 25_000

# Each sector's name, the prefix of its tickers, and its rough share of the stocks.
_SECTORS = (
    ("Information Technology", "TEC", 15),
    ("Health Care", "HEA", 13),
    ("Financials", "FIN", 13),
    ("Consumer Discretionary", "DIS", 11),
    ("Industrials", "IND", 13),
    ("Communication Services", "COM", 6),
    ("Consumer Staples", "STA", 7),
    ("Energy", "ENE", 5),
    ("Utilities", "UTI", 6),
    ("Materials", "MAT", 5),
    ("Real Estate", "REA", 6),
)


def sample_market(
    *, stocks: int = 110, sectors: int = 11, sessions: int = 756, seed: int = 0
) -> Market:
    """Generate a market with fat tails, listings, delistings, halts and membership changes.

    Returns come from a market factor, a factor a sector, and noise. Only the market factor has a
    drift, so there is no alpha to find. The indices are capitalisation-weighted, and the
    market's weights are given at each month's end and each change of its members.

    Parameters
    ----------
    stocks, sectors
        How many of each. Every sector has a member that trades on every day.
    sessions
        How many New York sessions, ending on 2023-12-29.
    seed
        The same seed and sizes give the same market.

    Returns
    -------
    Market
        Marked as synthetic. Its tickers look like ``SIM_TEC_001``.
    """
    if not 1 <= sectors <= stocks or not 2 <= sessions <= MOST_SESSIONS or seed < 0:
        raise DataError(
            f"A sample needs at least one sector, a stock for each, 2 to {MOST_SESSIONS:,} "
            f"sessions and a seed of 0 or more, not stocks={stocks}, sectors={sectors}, "
            f"sessions={sessions}, seed={seed}."
        )
    rng = np.random.default_rng(seed)
    first = LAST_SESSION - pd.Timedelta(days=int(1.5 * sessions) + 30)
    days = sessions_between(DEFAULT_CALENDAR, first, LAST_SESSION)[-sessions:]
    extra = [(f"Sector {k + 1}", f"S{k + 1}", 8) for k in range(len(_SECTORS), sectors)]
    names, prefixes, sizes = zip(*[*_SECTORS, *extra][:sectors], strict=True)

    # The first stocks, dealt to the sectors in turn, are spared every event.
    steady = max(sectors, min(3 * sectors, stocks // 2))
    drawn = rng.choice(sectors, stocks - steady, p=np.divide(sizes, sum(sizes)))
    sector_of = np.concatenate([np.arange(steady) % sectors, drawn])
    tickers = [f"SIM_{prefixes[k]}_{number:03d}" for number, k in enumerate(sector_of, 1)]

    closes = _closes(rng, sector_of, sessions)
    shares = pd.Series(rng.lognormal(np.log(2e10), 0.8, stocks) / closes[0], index=tickers)
    traded = (0.005 * shares.to_numpy() * rng.lognormal(0, 0.4, closes.shape)).round()
    trading, inside = _events(rng, sessions, stocks, steady)
    prices, volumes, members = (
        pd.DataFrame(table, index=days, columns=tickers).sort_index(axis=1)
        for table in (np.where(trading, closes, np.nan), np.where(trading, traded, np.nan), inside)
    )

    tags = pd.Series(np.array(names, dtype=object)[sector_of], index=tickers).sort_index()
    groups = {name: tags.index[tags == name] for name in names}
    symbols = [f"SIM_{prefix}_INDEX" for prefix in prefixes]
    no_dates = pd.DatetimeIndex([pd.NaT] * stocks)
    return Market(
        prices=prices,
        members=members,
        sectors=pd.DataFrame(
            {"ticker": tags.index, "sector": tags.to_numpy(), "start": no_dates, "end": no_dates}
        ),
        benchmark=build_index(prices, members, shares).rename("SIM_MARKET"),
        sector_indices=pd.DataFrame(
            {name: build_index(prices[own], members[own], shares) for name, own in groups.items()}
        ),
        subsets=pd.DataFrame(
            {"benchmark": symbols, "target": np.nan, "lower": np.nan, "upper": np.nan},
            index=list(names),
        ),
        source=Source(name="ssd-sample", synthetic=True, price_indices=False),
        risk_free=pd.Series(np.abs(0.02 + rng.normal(0, 2e-4, sessions).cumsum()), index=days),
        volumes=volumes,
        index_weights=_index_weights(prices, members, shares),
    )


def _index_weights(prices: pd.DataFrame, members: pd.DataFrame, shares: pd.Series) -> pd.DataFrame:
    month_ends = ~prices.index.to_period("M").duplicated(keep="last")
    changes = members.ne(members.shift()).any(axis=1)
    values = (prices.ffill() * shares).where(members, 0.0)[month_ends | changes]
    return values.div(values.sum(axis=1), axis=0)


def _closes(rng: np.random.Generator, sector_of: np.ndarray, sessions: int) -> np.ndarray:
    stocks = len(sector_of)

    def shocks(width: int) -> np.ndarray:
        # Student's t with four degrees of freedom has variance 2.
        return rng.standard_t(4, (sessions, width)) / np.sqrt(2)

    returns = (
        (0.0004 + 0.009 * shocks(1)) * rng.uniform(0.6, 1.4, stocks)
        + 0.006 * shocks(sector_of.max() + 1)[:, sector_of]
        + rng.uniform(0.007, 0.018, stocks) * shocks(stocks)
    )
    returns[0] = 0
    return rng.uniform(20, 200, stocks) * (1 + returns.clip(-0.35, 0.35)).cumprod(axis=0)


def _events(
    rng: np.random.Generator, sessions: int, stocks: int, steady: int
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each stock trades, and whether it is a member: sessions by stocks."""
    trading = np.ones((sessions, stocks), dtype=bool)
    inside = trading.copy()
    # A stock has one event at most, and the kinds take turns so that small samples have each.
    chosen = steady + rng.permutation(stocks - steady)[: max(6, stocks // 4)]
    lists, delists, joins, leaves, pauses, halts = (chosen[kind::6] for kind in range(6))
    day = np.arange(sessions)[:, None]
    when = rng.integers(max(1, sessions // 10), max(2, sessions * 8 // 10), stocks)

    trading[:, lists] = day >= when[lists]
    inside[:, lists] = day >= when[lists] + sessions // 10
    trading[:, delists] = inside[:, delists] = day < when[delists]
    inside[:, joins] = day >= when[joins]
    inside[:, leaves] = day < when[leaves]
    for stopped, shortest, longest in ((pauses, 1, MAX_GAP), (halts, MAX_GAP + 1, 2 * MAX_GAP)):
        length = rng.integers(shortest, longest + 1, len(stopped))
        trading[:, stopped] = (day < when[stopped]) | (day >= when[stopped] + length)
    return trading, inside
