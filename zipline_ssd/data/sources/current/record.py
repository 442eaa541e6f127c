"""All that fetches have gathered, and its form as the tables of a data folder."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from zipline_ssd.data.sources.current.stays import Stay, membership_table
from zipline_ssd.data.tables.options import OPTIONS_FILE
from zipline_ssd.text import some_of

FORMAT = 2
STATE_FILE = "state.json"
NEW_YORK = "America/New_York"
RATE = "^TNX"
MARKET_FUND = "SPY"
FUNDS = (MARKET_FUND, "XLB", "XLC", "XLE", "XLF", "XLI", "XLK", "XLP", "XLRE", "XLU", "XLV", "XLY")

_COLUMNS: dict[str, dict[str, object]] = {
    "prices.csv": {"date": "M8[ns]", "ticker": object, "adj_close": float, "volume": float},
    "sectors.csv": {"ticker": object, "sector": object, "start": "M8[ns]", "end": "M8[ns]"},
    "index_weights.csv": {"date": "M8[ns]", "ticker": object, "sector": object, "weight": float},
    "benchmarks.csv": {"date": "M8[ns]"},
    "risk_free.csv": {"date": "M8[ns]", "rate_percent": float},
}


@dataclass(frozen=True, eq=False)
class Record:
    """The contents of a fetched folder.

    Attributes
    ----------
    start, close
        The first day asked for, and the last close; None before the first fetch.
    first_close
        The last close at the first fetch, before which sectors are assumed.
    has_history
        The list of earlier members has been had.
    stays
        Every known stay in the index, also those before ``start``.
    prices, funds
        The bars of each stock, and of each fund that stands for an index.
    rates
        The ten-year Treasury yield by date, in percent.
    sectors, weights
        The rows of the tables ``sectors`` and ``index_weights``.
    guessed_sectors
        The stocks whose sector is a guess, until Yahoo gives it. Format 1 has none.
    """

    start: pd.Timestamp
    close: pd.Timestamp | None = None
    first_close: pd.Timestamp | None = None
    has_history: bool = False
    stays: list[Stay] = field(default_factory=list)
    prices: dict[str, pd.DataFrame] = field(default_factory=dict)
    funds: dict[str, pd.DataFrame] = field(default_factory=dict)
    rates: pd.Series = field(default_factory=lambda: _rates({}))
    sectors: pd.DataFrame = field(default_factory=lambda: _table({}, "sectors.csv"))
    weights: pd.DataFrame = field(default_factory=lambda: _table({}, "index_weights.csv"))
    guessed_sectors: frozenset[str] = frozenset()


def as_files(record: Record) -> dict[str, bytes]:
    """The folder's files, and `STATE_FILE` for what they do not say. No table is empty."""
    prices = pd.concat(dict(sorted(record.prices.items())), names=["ticker", "date"]).reset_index()
    prices["volume"] = prices["volume"].round().astype("Int64")
    levels = pd.DataFrame({fund: bars["adj_close"] for fund, bars in record.funds.items()})
    tables = {
        "prices.csv": prices[list(_COLUMNS["prices.csv"])],
        "membership.csv": membership_table(record.stays, record.start),
        "sectors.csv": record.sectors.sort_values(["ticker", "end"]),
        "benchmarks.csv": levels.sort_index().rename_axis("date").reset_index(),
        "risk_free.csv": record.rates.rename("rate_percent").rename_axis("date").reset_index(),
        "index_weights.csv": record.weights.sort_values(["date", "ticker"]),
    }
    # Yahoo's prices have seven significant digits.
    texts = {
        name: table.to_csv(index=False, float_format="%.10g", lineterminator="\n")
        for name, table in tables.items()
        if len(table)
    }
    texts |= {OPTIONS_FILE: _options(record), STATE_FILE: _state(record)}
    return {name: text.encode() for name, text in texts.items()}


def _options(record: Record) -> str:
    caveat = (
        f"Free data has no sectors for the past: before {record.first_close:%Y-%m-%d}, each stock "
        "has its sector of that day, and a former member has Yahoo's, which is not GICS."
    )
    if guessed := sorted(record.guessed_sectors):
        caveat += f" The sectors of {some_of(guessed)} are guessed from their returns."
    if not record.has_history:
        caveat += (
            " Members that had left the index by then are missing altogether: this survivorship "
            "bias flatters a backtest."
        )
    return (
        "# Written by zipline-ssd fetch, which leaves this file alone once you change it.\n"
        f"index_dividends = true\ncaveat = {json.dumps(caveat)}\n"
    )


def _state(record: Record) -> str:
    state = {
        "format": FORMAT,
        "start": record.start,
        "close": record.close,
        "first_close": record.first_close,
        "has_history": record.has_history,
        "stays": [[s.ticker, s.start, s.end, s.symbols, s.guessed] for s in record.stays],
        "guessed_sectors": sorted(record.guessed_sectors),
    }
    return json.dumps(state, default=lambda day: f"{day:%Y-%m-%d}")


def from_files(files: Mapping[str, bytes]) -> Record:
    """The inverse of `as_files`."""
    state = json.loads(files[STATE_FILE])
    prices = _table(files, "prices.csv").set_index("date")
    levels = _table(files, "benchmarks.csv").set_index("date")
    return Record(
        start=pd.Timestamp(state["start"]),
        close=pd.Timestamp(state["close"]),
        first_close=pd.Timestamp(state["first_close"]),
        has_history=state["has_history"],
        stays=[
            Stay(ticker, pd.Timestamp(start), end and pd.Timestamp(end), tuple(symbols), guessed)
            for ticker, start, end, symbols, guessed in state["stays"]
        ],
        prices={ticker: bars.drop(columns="ticker") for ticker, bars in prices.groupby("ticker")},
        funds={
            fund: pd.DataFrame({"adj_close": closes.dropna(), "volume": float("nan")})
            for fund, closes in levels.items()
        },
        rates=_rates(files),
        sectors=_table(files, "sectors.csv"),
        weights=_table(files, "index_weights.csv"),
        guessed_sectors=frozenset(state.get("guessed_sectors", ())),
    )


def _rates(files: Mapping[str, bytes]) -> pd.Series:
    return _table(files, "risk_free.csv").set_index("date")["rate_percent"]


def _table(files: Mapping[str, bytes], name: str) -> pd.DataFrame:
    types = _COLUMNS[name]
    content = files.get(name, ",".join(types).encode())
    # NA and TRUE are tickers.
    table = pd.read_csv(
        io.BytesIO(content), dtype={"ticker": object}, keep_default_na=False, na_values=[""]
    )
    return table.astype(types)
