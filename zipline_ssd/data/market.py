"""Everything that a strategy may know about a market."""

import datetime
import html
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from dateutil import parser

from zipline_ssd.data.sector_names import gics_sector, is_market_name, plain
from zipline_ssd.data.tickers import home_country, is_index_symbol, match_tickers, split_symbol
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.text import counted, some_of, visible

# The longest run of missing closes, in sessions, that a lookback window carries forward.
MAX_GAP = 5
# The share of the index that may lack a price before a user is warned.
MOST_UNPRICED = 0.05

DateLike: TypeAlias = str | datetime.date


@dataclass(frozen=True)
class Source:
    """Where a market came from, and what a reader of its results should be told.

    Attributes
    ----------
    name
        A short label for reports, such as the folder's name. Never a full path.
    synthetic
        The prices were generated.
    has_membership
        False if every priced stock was taken to be an index member.
    built_indices
        Symbols of the indices that were built from the members, for want of supplied ones.
    price_indices
        True if the indices are known to leave out dividends that the stocks' prices include,
        False if the two are known to be alike, None if the data does not say.
    findings
        What was dropped or assumed in reading, apart from what the fields above say.
    priced_members
        Each year, and the share of its members' days that have a price. Empty unless the data
        lists members for which it lacks prices.
    symbols
        The spellings that the user has said to mean other tickers, which holdings follow too.
    """

    name: str
    synthetic: bool = False
    has_membership: bool = True
    built_indices: tuple[str, ...] = ()
    price_indices: bool | None = None
    findings: tuple[Diagnostic, ...] = ()
    priced_members: tuple[tuple[int, float], ...] = ()
    symbols: tuple[tuple[str, str], ...] = ()

    def to_record(self) -> dict[str, Any]:
        """In built-in types, as ingestions and results store it."""
        return vars(self) | {"findings": tuple(each.to_record() for each in self.findings)}


@dataclass(frozen=True)
class KnownWeights:
    """The index's weights at one close.

    Attributes
    ----------
    weights
        By ticker, positive and summing to 1.
    as_of
        The date of the weights that they have drifted from; the day itself for factors.
    unpriced
        The share of the index that has no price, and over which ``weights`` were rescaled.
    """

    weights: pd.Series
    as_of: pd.Timestamp
    unpriced: float


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """Prices, membership, sectors and indices on one trading calendar.

    Every dated table but ``index_weights`` and ``signal`` has the same index: each session of
    ``calendar`` from the first price to the last, naive and ascending. A missing value is NaN;
    nothing is filled.

    Attributes
    ----------
    prices
        Adjusted closes, sessions by tickers, all positive. Indices are not among them.
    members
        Whether each ticker was in the index, shaped like ``prices``.
    sectors
        Columns ``ticker, sector, start, end``; ``end`` is the first day out and NaT is an open
        end. A ticker may be in several sectors at once. Empty if the data has no sectors.
    benchmark
        Levels of the market index; the Series is named by its symbol.
    sector_indices
        Levels of each sector's index, sessions by sector names.
    subsets
        A row a sector, in the order of ``sector_indices``: ``benchmark`` (its index's symbol), and
        ``target``, ``lower`` and ``upper`` as fractions, NaN where the data gives none.
    source
        Where the data came from.
    risk_free
        The annual rate in force on each session, as a fraction; NaN before the first known rate.
    volumes
        Shares traded, shaped like ``prices``, if known.
    calendar
        The name of an ``exchange_calendars`` calendar.
    index_weights
        What the index holds, if known; `index_weights_on` reads it. Either a table of ascending
        dates by tickers, unpriced ones too, whose rows sum to 1; or a Series of constant factors,
        each of which multiplies a price.
    signal
        The user's own scores, if any; `signal_on` reads them. Either a table of ascending dates by
        tickers, NaN where a date gives none; or a Series of scores that have no date.
    """

    prices: pd.DataFrame
    members: pd.DataFrame
    sectors: pd.DataFrame
    benchmark: pd.Series
    sector_indices: pd.DataFrame
    subsets: pd.DataFrame
    source: Source
    risk_free: pd.Series | None = None
    volumes: pd.DataFrame | None = None
    calendar: str = "XNYS"
    index_weights: pd.DataFrame | pd.Series | None = None
    signal: pd.DataFrame | pd.Series | None = None

    @property
    def sessions(self) -> pd.DatetimeIndex:
        """The trading days that the data covers."""
        return self.prices.index

    @property
    def symbols(self) -> list[str]:
        """All that an account may hold and the data prices: the stocks, then the index funds."""
        sectors = set(map(plain, self.subsets.index))

        def is_fund(symbol: str) -> bool:
            # EW, TECH and GOLD name indices in some files, but in an account they are companies.
            is_word = is_market_name(symbol) or gics_sector(symbol) or plain(symbol) in sectors
            is_level = symbol in self.source.built_indices or split_symbol(symbol).is_index
            return not is_level and (is_index_symbol(symbol) or not is_word)

        indices = dict.fromkeys(filter(None, [self.benchmark.name, *self.subsets["benchmark"]]))
        return [*self.prices.columns, *filter(is_fund, indices)]

    def find_tickers(
        self, typed: Iterable[str], what: str, also: Iterable[str] = ()
    ) -> tuple[list[str], list[Diagnostic]]:
        """Those of `symbols` and ``also`` that a user ``typed`` for ``what``, and what to say."""
        names, known = list(dict.fromkeys(typed)), {*self.symbols, *also}
        if known.issuperset(names) and not self.source.symbols:
            return names, []
        home = home_country(self.prices.columns, self.calendar)
        matches, said = match_tickers(names, known, dict(self.source.symbols), home)
        said = [replace(each, text=f"{what}: {each.text}") for each in said]
        if unknown := [name for name in names if matches.get(name) not in known]:
            text = f"{what} names {some_of(unknown, 20)}, which the data lacks. Check the spelling."
            said.append(Diagnostic("unknown-tickers", visible(text)))
        return [ticker for ticker in dict.fromkeys(matches.values()) if ticker in known], said

    def sectors_on(self, date: DateLike) -> pd.DataFrame:
        """The ``ticker, sector`` pairs in force on ``date``."""
        # A comparison with NaT is False, so open ends pass.
        rows, day = self.sectors, as_day(date).to_datetime64()
        starts, ends = (rows[name].to_numpy("datetime64[ns]") for name in ("start", "end"))
        kept = ~((starts > day) | (ends <= day))
        pairs = {name: rows[name].to_numpy()[kept] for name in ("ticker", "sector")}
        return pd.DataFrame(pairs, rows.index[kept])

    def index_weights_on(self, date: DateLike) -> pd.Series | None:
        """The index's weights at the close of ``date``: the latest given, drifted with prices.

        Returns
        -------
        pandas.Series or None
            By ticker, over the members that have a price, and summing to 1. None if the data gives
            no weights by then.
        """
        known = known_weights(self, date)
        return None if known is None else known.weights

    def signal_on(self, date: DateLike) -> pd.DataFrame:
        """Each stock's latest score that is dated ``date`` or earlier.

        Returns
        -------
        pandas.DataFrame
            ``score`` and its ``date``, NaT if it has none, for each ticker that has a score.
        """
        day, given = as_day(date), self.signal
        if isinstance(given, pd.Series):
            return pd.DataFrame({"score": given, "date": pd.NaT}).dropna(subset="score")
        known = self.prices.iloc[:0] if given is None else given.loc[:day]
        values = known.to_numpy()
        rows = np.where(np.isnan(values), -1, np.arange(len(known))[:, None]).max(0, initial=-1)
        scored = np.flatnonzero(rows >= 0)
        latest = {"score": values[rows[scored], scored], "date": known.index[rows[scored]]}
        return pd.DataFrame(latest, known.columns[scored])

    def _repr_html_(self) -> str:
        first, last = self.sessions[[0, -1]].date
        given = self.index_weights
        weights = (
            "none"
            if given is None
            else "constant factors"
            if given.ndim == 1
            else f"on {counted(len(given), 'date')}"
        )
        built = self.benchmark.name in self.source.built_indices
        facts = {
            "market": self.source.name + " (synthetic)" * self.source.synthetic,
            "sessions": f"{len(self.sessions):,} on {self.calendar}, from {first} to {last}",
            "tickers": f"{self.prices.shape[1]:,}",
            "members": f"{self.members.iloc[-1].sum():,} on the last day"
            + ", with no history" * (not self.source.has_membership),
            "sectors": some_of(self.subsets.index, 11) or "none",
            "market index": f"{self.benchmark.name}, {'built' if built else 'supplied'}",
            "index weights": weights,
        }
        if self.signal is not None:
            facts["signal"] = f"for {counted(len(self.signal.axes[-1]), 'stock')}"
        rows = (
            f"<tr><th>{name}</th><td>{html.escape(visible(text))}</td></tr>"
            for name, text in facts.items()
        )
        # Or Jupyter would take text between two dollar signs for a formula.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'

    def __repr__(self) -> str:
        return (
            f"<Market {self.source.name}: {self.prices.shape[1]} tickers, {len(self.subsets)} "
            f"sectors, {self.sessions[0]:%Y-%m-%d} to {self.sessions[-1]:%Y-%m-%d}>"
        )


def known_weights(market: Market, date: DateLike) -> KnownWeights | None:
    """The index's weights on ``date``, from nothing dated later. None if there are none by then.

    A stock has no weight once it is no member, or has had no close for over ``MAX_GAP`` sessions.
    """
    day, given = as_day(date), market.index_weights
    row = market.sessions.searchsorted(day, side="right") - 1
    if given is None or row < 0:
        return None
    past = market.prices.iloc[: row + 1]
    closes = _filled_row(past.iloc[-MAX_GAP - 1 :], -1)
    outside = past.columns[~market.members.iloc[row].to_numpy()]
    if isinstance(given, pd.Series):
        as_of, factors = day, given
        stated = given * _filled_row(past, -1)
    else:
        latest = given.index.searchsorted(day, side="right") - 1
        if latest < 0:
            return None
        as_of, stated = given.index[latest], given.iloc[latest]
        factors = stated / _filled_row(past, max(past.index.searchsorted(as_of, "right") - 1, 0))
        # Weights of a weekend are newer than the membership at the close before.
        outside = outside[: 0 if as_of > past.index[-1] else None]
    stated = stated[(stated > 0) & ~stated.index.isin(outside)]
    values = (factors * closes).reindex(stated.index)
    if values.isna().all():
        return None
    unpriced = float(stated[values.isna()].sum() / stated.sum())
    return KnownWeights((values.dropna() / values.sum()).rename(None), as_of, unpriced)


def _filled_row(prices: pd.DataFrame, row: int) -> pd.Series:
    """Each stock's latest close by ``row``, or else its first."""
    values = prices.to_numpy()
    closes = values[row].copy()
    lacking = np.isnan(closes)
    if lacking.any():
        closes[lacking] = pd.DataFrame(values[:, lacking]).ffill().bfill().to_numpy()[row]
    return pd.Series(closes, prices.columns)


def as_day(value: DateLike, what: str = "date") -> pd.Timestamp:
    """A date that a user gave, as a naive one. Text that can be read in two ways is refused."""
    try:
        # pandas would count a number such as 20231229 in nanoseconds.
        is_text = isinstance(value, str) or pd.api.types.is_number(value)
        days = _days_meant(str(value)) if is_text else {value}
        if len(days) == 1:
            return pd.Timestamp(days.pop()).tz_localize(None).normalize().as_unit("ns")
        problem = "can be read as more than one day"
    except (AttributeError, OverflowError, TypeError, ValueError):
        problem = "is not a date"
    raise DataError(f"The {what} {value!r} {problem}. Write it as 2023-12-29.")


def _days_meant(text: str) -> set[datetime.date]:
    if re.match(r"\s*(\d{4}(\D?\d|\s*$)|(now|today)$)", text):
        return {pd.to_datetime(text.strip(), format="ISO8601")}
    # What the text leaves out comes from the default, and so differs between these readings.
    return {
        parser.parse(text, default=datetime.datetime(2000 + k, 1 + 2 * k, 1 + k), **order)
        for k, order in enumerate(
            ({}, {"dayfirst": True}, {"yearfirst": not re.search("[A-Za-z]{3}", text)})
        )
    }


def check_market(market: object) -> None:
    if not isinstance(market, Market):
        raise DataError(f"A {type(market).__name__} is not a Market. Give read_market(folder).")
