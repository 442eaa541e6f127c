"""All that fetches have gathered, and its form on disk as the tables of a data folder.

The folder changes whole or not at all, and never at the cost of a user's file. A hidden archive
holds a copy of all that was last written, with the state. It shows what the user has changed, and
restores what was deleted. An update puts its new archive beside it, swaps the tables in, and ends
by renaming the archive; until then, the update can be undone.
"""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import filelock
import pandas as pd

from zipline_ssd.data.folder.discovery import (
    UNFINISHED_UPDATE,
    is_authors_prices,
    named_table,
    visible_entries,
)
from zipline_ssd.data.sources.current.lists import Stay, membership_table
from zipline_ssd.data.tables.options import OPTIONS_FILE
from zipline_ssd.errors import DataError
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
_HIDDEN = UNFINISHED_UPDATE.parent
ARCHIVE = _HIDDEN / "record.zip"
JOURNAL = _HIDDEN / "answers.jsonl"


@dataclass(eq=False)
class Record:
    """The contents of a fetched folder. An update replaces its fields, and edits none in place.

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

    @property
    def members(self) -> dict[str, pd.Timestamp]:
        """Since when each of the current members has been one."""
        return {stay.ticker: stay.start for stay in self.stays if stay.is_current}

    @property
    def tickers(self) -> set[str]:
        """All who have been members since ``start``."""
        return {stay.ticker for stay in self.stays if stay.lasts_past(self.start)}

    def drop_prices(self, tickers: Collection[str]) -> None:
        """Make members without prices of ``tickers``."""
        self.prices = {name: bars for name, bars in self.prices.items() if name not in tickers}
        self.sectors = self.sectors[~self.sectors["ticker"].isin(tickers)]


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


@contextmanager
def opened(folder: Path) -> Iterator[dict[str, bytes]]:
    """The files last written to ``folder``, none if it is new, while no other fetch may use it."""
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{folder} is a file. Name a new folder, or one that fetch has made.")
    if folder.exists() and not (folder / _HIDDEN).exists():
        _refuse_users_tables(folder, {})
    (folder / _HIDDEN).mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / _HIDDEN / "lock").acquire(timeout=0)
    except filelock.Timeout:
        raise DataError(f"Another fetch is updating {folder}. Wait until it ends.") from None
    with lock:
        written = _unpacked(folder / ARCHIVE)
        _undo(folder, written)
        _refuse_users_tables(folder, written)
        yield written


def publish(folder: Path, written: Mapping[str, bytes], files: Mapping[str, bytes]) -> None:
    """Replace the files that were ``written`` with ``files``."""
    _refuse_users_tables(folder, written)  # Again, since a fetch takes minutes.
    staged = {folder / UNFINISHED_UPDATE: _packed(files)}
    for name, content in files.items():
        found = _content(folder / name)
        if name != STATE_FILE and found != content and found in (None, written.get(name)):
            staged[folder / name] = content
    try:
        # All that needs space on the disk comes before the first change.
        parts = {path: _stage(folder, path.name, content) for path, content in staged.items()}
        for path, part in parts.items():
            part.replace(path)
        (folder / UNFINISHED_UPDATE).replace(folder / ARCHIVE)
    finally:
        _undo(folder, written)


def _undo(folder: Path, written: Mapping[str, bytes]) -> None:
    """Take back whatever an unfinished update has done."""
    for part in (folder / _HIDDEN).glob("*.part"):
        part.unlink()
    pending = _unpacked(folder / UNFINISHED_UPDATE)
    for name, content in pending.items():
        if content != written.get(name) and _content(folder / name) == content:
            if name in written:
                _stage(folder, name, written[name]).replace(folder / name)
            else:
                (folder / name).unlink()
    (folder / UNFINISHED_UPDATE).unlink(missing_ok=True)


def _refuse_users_tables(folder: Path, written: Mapping[str, bytes]) -> None:
    """Once it has fetched, the user may add subsets and change the options."""
    tables = [
        entry.name
        for entry in visible_entries(folder)
        if is_authors_prices(entry) or named_table(entry) not in (None, "subsets")
    ]
    if not written and (own := tables + [OPTIONS_FILE] * (folder / OPTIONS_FILE).exists()):
        raise DataError(
            f"{folder} holds data that fetch did not write ({some_of(own)}), and is left as it "
            "is. Name a new folder, or one that fetch has made."
        )
    if own := [n for n in tables if n not in written or _content(folder / n) != written[n]]:
        raise DataError(
            f"{folder} was not updated, since you have changed or added {some_of(own, 7)}. Move "
            "that out of the folder and fetch again: fetch has a copy of its own tables, and "
            "writes them anew. To keep your changes, make them in a copy of the folder."
        )


def _content(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def _stage(folder: Path, name: str, content: bytes) -> Path:
    part = folder / _HIDDEN / f"{name}.part"
    with part.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return part


def _packed(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _unpacked(path: Path) -> dict[str, bytes]:
    if not path.exists():
        return {}
    try:
        with zipfile.ZipFile(path) as archive:
            number = json.loads(archive.read(STATE_FILE))["format"]
            is_newer = number > FORMAT
            files = {Path(name).name: archive.read(name) for name in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is damaged ({error}), so the folder cannot be updated. Its tables can still "
            "be used. Restore the file from a backup, or fetch into a new folder."
        ) from error
    if is_newer:
        raise DataError(
            f"{path} is of format {number}, from a newer zipline-ssd; this one knows format "
            f"{FORMAT}. Upgrade, or fetch into a new folder."
        )
    return files
