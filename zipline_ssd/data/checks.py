"""What looks wrong in a market: for ``check`` over all of it, and for reports over their dates."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_ssd.data.market import MAX_GAP, Market
from zipline_ssd.data.tickers import is_index_symbol
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.text import counted

# zipline's daily bars hold thousandths of a price, and volumes, as unsigned 32-bit integers.
_BAR_PRICES = (0.0005, 4_294_967)
_BAR_VOLUME = 2**32 - 1

_STALE_SESSIONS = 5
# So many new closes in a row, each after a session without one, are no accident.
_SPARSE_CLOSES = 8

# Of jumps, the likeliest to be faults come first.
_CODES = _UNIT, _SPIKE, _SPLIT, _AFTER_GAP, _OTHER = (
    "likely-changes-of-unit",
    "spikes-that-revert",
    "likely-unadjusted-splits",
    "jumps-after-a-long-gap",
    "other-large-jumps",
)

# All are factors by which a price is multiplied or divided.
_NOTICED, _JUMP = 1.4, 1.8
_UNITS = np.array([100, 1000])
_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50])

# Beyond these daily moves, of the market or of a stock around the day, a crash is no surprise.
_CALM_MARKET, _CALM_STOCK = 0.05, 0.04
_SESSIONS_BEFORE = 20


def find_suspects(market: Market) -> dict[str, list[Diagnostic]]:
    """Likely unadjusted splits, stale prices, members without prices and the like, by code.

    Nothing is changed: some of what is found will be real market events.
    """
    cases: dict[str, list[Diagnostic]] = {}
    unpriced = market.prices.columns[market.prices.isna().all()]
    never = (Diagnostic("tickers-without-any-price", ticker, (ticker,)) for ticker in unpriced)
    for finding in (*_suspects(market, *market.sessions[[0, -1]]), *never):
        cases.setdefault(finding.code, []).append(finding)
    return cases


def findings_between(market: Market, first: pd.Timestamp, last: pd.Timestamp) -> list[Diagnostic]:
    """All that reading or checking ``market`` finds from ``first`` to ``last``, or with no date.

    What the flags of its `Source` say is not repeated.
    """
    first, last = pd.Timestamp(first), pd.Timestamp(last)
    found = [
        *price_coverage(market, first.year, last.year),
        *_touching(market.source.findings, first, last),
        *_index_gaps(market, first, last),
        *_suspects(market, first, last),
    ]
    # A member's halt is a gap, and days without prices too. The later of the two is kept.
    once = {finding.text: finding for finding in found}
    return [_placed(finding, market.members) for finding in once.values()]


def price_coverage(market: Market, first: int = 0, last: int = 9999) -> list[Diagnostic]:
    """The share of the members that had prices in these years, if the data lacks some."""
    shares = {year: share for year, share in market.source.priced_members if first <= year <= last}
    if min(shares.values(), default=1) == 1:
        return []
    # Rounding must not make 100% of less.
    years = (
        f"{min(share, 0.999) if share < 1 else 1:.1%} in {year}" for year, share in shares.items()
    )
    return [
        Diagnostic(
            "share-of-members-with-prices",
            ", ".join(years),
            first=f"{min(shares)}-01-01",
            last=f"{max(shares)}-12-31",
            size=1 - min(shares.values()),
        )
    ]


def index_levels(market: Market) -> pd.DataFrame:
    """Each distinct index by its symbol, the market's first."""
    sectors = market.sector_indices.rename(columns=market.subsets["benchmark"].to_dict())
    levels = pd.concat([market.benchmark, sectors], axis=1)
    return levels.loc[:, ~levels.columns.duplicated()]


def not_daily(levels: pd.DataFrame) -> Iterator[Diagnostic]:
    """The series that move only every few sessions for a while, with gaps or repeats between."""
    closes = levels.ffill().to_numpy()
    fresh = np.abs(np.diff(closes, axis=0, prepend=0)) > 0
    waits = (fresh[1:] & ~fresh[:-1]).sum(axis=0)
    for column in np.flatnonzero(waits >= _SPARSE_CLOSES):
        rows = np.flatnonzero(fresh[:, column])
        steps = np.diff(rows)
        spells = np.flatnonzero(
            np.convolve(steps > 1, np.ones(_SPARSE_CLOSES), "valid") == _SPARSE_CLOSES
        )
        if len(spells):
            symbol, step = levels.columns[column], np.median(steps[spells])
            first, last = _iso_dates(levels.index[rows[[spells[0], spells[-1] + _SPARSE_CLOSES]]])
            case = f"{symbol} moves about every {step:.0f} sessions from {first} to {last}"
            yield Diagnostic("prices-that-are-not-daily", case, (symbol,), first, last, float(step))


def days_without(table: pd.DataFrame, code: str) -> Iterator[Diagnostic]:
    """A finding for each column of ``table`` that marks days, the one with most first."""
    flags = table.to_numpy(bool)
    counts = flags.sum(axis=0)
    for column in _worst_first(counts, 1):
        symbol, count = table.columns[column], int(counts[column])
        first, last = _iso_dates(table.index[np.flatnonzero(flags[:, column])[[0, -1]]])
        when = f"on {first}" if count == 1 else f"on {count:,} sessions from {first}"
        yield Diagnostic(code, f"{symbol} {when}", (symbol,), first, last, count)


def longest_run(flags: np.ndarray) -> np.ndarray:
    """The length of the longest run of True down each column."""
    longest = np.zeros(flags.shape[1], dtype=int)
    column, start, end = _runs(flags)
    np.maximum.at(longest, column, end - start)
    return longest


def _suspects(market: Market, first: pd.Timestamp, last: pd.Timestamp) -> Iterator[Diagnostic]:
    rows = market.sessions.slice_indexer(first, last)
    prices, indices = market.prices.iloc[rows], index_levels(market)
    if prices.empty:
        return
    yield from _touching(_find_jumps(market.prices), first, last)
    for jump in _touching(_find_jumps(indices), first, last):
        yield replace(jump, code="jumps-in-an-index")
    yield from not_daily(prices)
    yield from not_daily(indices.iloc[rows])
    yield from _stale_prices(prices)
    priced = market.prices.notna().to_numpy()
    # A day on which nothing has a price is one gap, and not one in each stock.
    blank = prices.isna().all(axis=1)
    for gap in days_without(blank.to_frame("All stocks"), "gaps-in-prices"):
        yield replace(gap, tickers=())
    lacking = prices.isna() & ~blank.to_numpy()[:, None]
    yield from days_without(lacking & market.members.iloc[rows], "members-without-prices")
    begun = np.logical_or.accumulate(priced)
    unfinished = np.logical_or.accumulate(priced[::-1])[::-1]
    yield from days_without(lacking & (begun & unfinished)[rows], "gaps-in-prices")
    yield from _touching(_thin_last_day(market.prices), first, last)
    yield from _odd_targets(market)
    for ticker in filter(is_index_symbol, prices.columns):
        yield Diagnostic("funds-among-the-stocks", ticker, (ticker,))
    yield from _out_of_range(prices, None if market.volumes is None else market.volumes.iloc[rows])


def _placed(finding: Diagnostic, members: pd.DataFrame) -> Diagnostic:
    """``finding``, marked if its stock was no member on its dates or at the close before."""
    if len(finding.tickers) != 1 or finding.tickers[0] not in members or finding.first is None:
        return finding
    start, end = members.index.searchsorted([finding.first, finding.last or finding.first])
    inside = members[finding.tickers[0]].to_numpy()[max(start - 1, 0) : end + 1]
    return finding if inside.any() else replace(finding, outside_index=True)


def _touching(
    findings: Iterable[Diagnostic], first: pd.Timestamp, last: pd.Timestamp
) -> list[Diagnostic]:
    start, end = _iso_dates(pd.DatetimeIndex([first, last]))
    return [
        each for each in findings if (each.first or start) <= end and (each.last or end) >= start
    ]


def _index_gaps(market: Market, first: pd.Timestamp, last: pd.Timestamp) -> Iterator[Diagnostic]:
    levels = index_levels(market).drop(columns=list(market.source.built_indices), errors="ignore")
    missing = (levels.isna() & levels.notna().cummax()).loc[first:last]
    return days_without(missing, "index-levels-carried-forward")


def _thin_last_day(prices: pd.DataFrame) -> Iterator[Diagnostic]:
    before, last = prices.iloc[-2:].count(axis=1).iloc[[0, -1]]
    if last < 0.8 * before:
        (day,) = _iso_dates(prices.index[-1:])
        case = f"{counted(last, 'close')} on {day}, after {before:,} the day before"
        yield Diagnostic("a-thin-last-day", case, (), day, day)


def _odd_targets(market: Market) -> Iterator[Diagnostic]:
    total = market.subsets["target"].sum(skipna=False)
    disjoint = market.sectors_on(market.sessions[-1])["ticker"].is_unique
    if len(market.subsets) and disjoint and abs(total - 1) > 0.01:
        yield Diagnostic("targets-that-miss-100", f"they sum to {total:.1%}")


def _out_of_range(prices: pd.DataFrame, volumes: pd.DataFrame | None) -> Iterator[Diagnostic]:
    code, lowest, highest = "outside-ziplines-range", prices.min(), prices.max()
    for ticker in prices.columns[(lowest < _BAR_PRICES[0]) | (highest > _BAR_PRICES[1])]:
        case = f"{ticker} prices from {lowest[ticker]:g} to {highest[ticker]:g}"
        yield Diagnostic(code, case, (ticker,))
    if volumes is not None:
        for ticker, most in volumes.max().items():
            if most > _BAR_VOLUME:
                yield Diagnostic(code, f"{ticker} volumes up to {most:,.0f}", (ticker,))


def _stale_prices(prices: pd.DataFrame) -> Iterator[Diagnostic]:
    """The stocks whose close stays the same for days, the longest first."""
    values = prices.to_numpy()
    runs = np.array(_runs(values[1:] == values[:-1]))
    columns, starts, ends = runs[:, runs[2] - runs[1] >= _STALE_SESSIONS]
    lengths = ends - starts
    for column in dict.fromkeys(columns[_worst_first(lengths, _STALE_SESSIONS)]):
        own = columns == column
        ticker, longest = prices.columns[column], int(lengths[own].max())
        first, last = _iso_dates(prices.index[[starts[own][0] + 1, ends[own][-1]]])
        case = f"{ticker} unchanged for {longest:,} sessions in a row"
        yield Diagnostic("stale-prices", case, (ticker,), first, last, longest)


def _iso_dates(days: pd.DatetimeIndex) -> list[str]:
    return [str(day) for day in days.date]


def _runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each run of True down ``flags``: its column, its first row, and the row after its last."""
    column, row = np.nonzero(np.diff(flags.T.astype(bool), prepend=False, append=False))
    return column[::2], row[::2], row[1::2]


def _worst_first(counts: np.ndarray, least: int) -> np.ndarray:
    order = np.argsort(-counts, kind="stable")
    return order[counts[order] >= least]


def _find_jumps(prices: pd.DataFrame) -> list[Diagnostic]:
    """A finding for each large move, or pair that cancels, by code and then by ticker."""
    growth = (prices / prices.ffill().shift()).to_numpy()
    noticed = (growth > _NOTICED) | (growth < 1 / _NOTICED)
    found: list[Diagnostic] = []
    for column in np.flatnonzero(noticed.any(axis=0)).tolist():
        found += _jumps_of_one(prices, growth, column, np.flatnonzero(noticed[:, column]).tolist())
    return sorted(found, key=lambda finding: _CODES.index(finding.code))


def _jumps_of_one(
    prices: pd.DataFrame, growth: np.ndarray, column: int, rows: list[int]
) -> Iterator[Diagnostic]:
    ticker, moves = prices.columns[column], growth[:, column]
    while rows:
        row = end = rows.pop(0)
        move, size = moves[row], max(moves[row], 1 / moves[row])
        gap = prices.iloc[row - 1 :: -1, column].notna().argmax()
        remark = ""
        if gap <= MAX_GAP and np.abs(size / _UNITS - 1).min() < 0.15:
            code = _UNIT
        elif rows and _reverts(moves, row, rows[0]):
            code, end = _SPIKE, rows.pop(0)
            remark = f" and back on {prices.index[end].date()}"
        elif gap <= MAX_GAP and (split := _split(growth, row, column)):
            code, remark = _SPLIT, f" ({split})"
        elif size > _JUMP:
            code = _AFTER_GAP if gap > MAX_GAP else _OTHER
        else:
            continue
        first, last = _iso_dates(prices.index[[row, end]])
        case = f"{ticker} {move - 1:+,.0%} on {first}{remark}"
        yield Diagnostic(code, case, (ticker,), first, last, float(size))


def _reverts(moves: np.ndarray, row: int, later: int) -> bool:
    """Whether the move in the ``later`` row undoes that in ``row``: at once, if they are lesser."""
    there, back = np.log(moves[[row, later]])
    soon = MAX_GAP if abs(there) > np.log(_JUMP) else 1
    return later - row <= soon and abs(there + back) < 0.15 * abs(there)


def _split(growth: np.ndarray, row: int, column: int) -> str:
    """The split that would explain a move, such as ``3 for 2``; empty if there is none.

    Real falls of a third or a half are common. They come in a crash of the market, or in a stock
    that is wild before or after, where a split leaves all calm.
    """
    move = growth[row, column]
    errors = np.abs(max(move, 1 / move) / _SPLITS - 1)
    ratio = _SPLITS[errors.argmin()] if errors.min() < 0.05 else None
    if ratio is None or ratio == 2:
        others = _logs(np.delete(growth[row], column))
        market = np.median(others) if len(others) > 4 else 0.0
        before = _usual_move(growth[max(row - _SESSIONS_BEFORE, 0) : row, column])
        after = _usual_move(growth[row + 1 : row + 1 + MAX_GAP, column])
        if abs(market) > _CALM_MARKET or min(before, after) > _CALM_STOCK:
            return ""
        near = abs(np.log(1.5 * move) - market) < np.clip(3 * before, 0.03, 0.05)
        if near and after < max(2 * before, _CALM_STOCK / 2):
            return "3 for 2"
    return "" if ratio is None else f"{ratio} for 1" if move < 1 else f"1 for {ratio}"


def _logs(growth: np.ndarray) -> np.ndarray:
    return np.log(growth[np.isfinite(growth)])


def _usual_move(growth: np.ndarray) -> float:
    sizes = np.abs(_logs(growth))
    return sizes.mean() if len(sizes) else 0.0
