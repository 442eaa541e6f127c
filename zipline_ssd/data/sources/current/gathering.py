"""Asking Yahoo about hundreds of symbols: progress, retries, and going on after a break."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track

from zipline_ssd.data.sources.current.yahoo import HOST, Listing, Yahoo
from zipline_ssd.data.sources.downloads import (
    RateLimitError,
    RequestError,
    UnreachableError,
    with_retries,
)
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

_FORMAT = 1
# So many faults in a row are Yahoo's, not those of single symbols.
_MOST_FAULTS_IN_A_ROW = 4
_SYMBOLS_A_LINE = 100


class Journal:
    """A file with a line for each answer. Answers for other dates, or a torn line, are dropped.

    Closes fetched on different days are restated differently, and the earlier lack the last bar,
    so answers serve only until the next close.
    """

    def __init__(self, path: Path, start: pd.Timestamp, close: pd.Timestamp) -> None:
        self._path = path
        self.answers: dict[str, dict[str, Any]] = {"listing": {}, "sector": {}}
        heading = json.dumps({"format": _FORMAT, "from": str(start), "to": str(close)}).encode()
        lines = path.read_bytes().splitlines() if path.exists() else []
        if lines[:1] != [heading]:
            path.write_bytes(heading)
            return
        for line in lines[1:]:
            with suppress(ValueError, KeyError, TypeError):
                kind, symbol, answer = json.loads(line)
                self.answers[kind][symbol] = _decoded(answer) if type(answer) is dict else answer

    def note(self, kind: str, symbol: str, answer: Listing | str | None) -> None:
        """Keep Yahoo's listing or sector for ``symbol``, or that it has none."""
        self.answers[kind][symbol] = answer
        # The line break comes first, so that a line torn by a kill cannot spoil the next.
        with self._path.open("a", encoding="ascii") as file:
            file.write("\n" + json.dumps([kind, symbol, answer], default=_encoded))

    def discard(self) -> None:
        """Have the next fetch ask afresh."""
        self._path.unlink(missing_ok=True)


def _encoded(listing: Listing) -> dict[str, Any]:
    return {
        "days": listing.bars.index.to_numpy("M8[D]").astype(int).tolist(),
        "bars": {name: column.tolist() for name, column in listing.bars.items()},
        "kind": listing.kind,
        "first_trade": listing.first_trade and str(listing.first_trade),
    }


def _decoded(answer: dict[str, Any]) -> Listing:
    days = pd.DatetimeIndex(np.array(answer["days"], "M8[D]").astype("M8[ns]"))
    first_trade = answer["first_trade"] and pd.Timestamp(answer["first_trade"])
    return Listing(pd.DataFrame(answer["bars"], days, dtype=float), answer["kind"], first_trade)


class Gatherer:
    """Gets from Yahoo what the journal lacks. ``warnings`` name the symbols that it could not."""

    def __init__(self, yahoo: Yahoo, journal: Journal, console: Console) -> None:
        self._yahoo, self._journal, self._console = yahoo, journal, console
        self.warnings: list[Diagnostic] = []

    def listings(self, symbols: list[str], start: pd.Timestamp) -> dict[str, Listing]:
        """Yahoo's bars, for those of ``symbols`` that have any."""
        known = self._journal.answers["listing"]
        try:
            self._gather("prices", "listing", symbols, partial(self._yahoo.listing, start=start))
        except RequestError as error:
            later = "later"
            if isinstance(error, RateLimitError) and error.seconds is None:
                later = "in 15 minutes or more, when the rate limit has passed"
            remedy = (
                f"Run the same command {later}; it will go on from the "
                f"{len(known.keys() & symbols)} of {len(symbols)} symbols that are done."
            )
            raise DataError(
                f"Prices could not be had from {HOST}: {error}. The folder's tables are unchanged. "
                + (error.remedy or remedy)
            ) from error
        found = {symbol: known.get(symbol) for symbol in symbols}
        return {symbol: each for symbol, each in found.items() if each and len(each.bars)}

    def sectors(self, symbols: list[str]) -> dict[str, str | None]:
        """Yahoo's sector, or None, for each of ``symbols`` on which it answers."""
        known = self._journal.answers["sector"]
        try:
            self._gather("sectors", "sector", symbols, self._yahoo.sector)
        except RequestError as error:
            self._warn("sectors", [symbol for symbol in symbols if symbol not in known], error)
        return {symbol: known[symbol] for symbol in symbols if symbol in known}

    def _gather(self, what: str, kind: str, symbols: list[str], ask: Callable[[str], Any]) -> None:
        known = self._journal.answers[kind]
        failed: dict[str, tuple[RequestError, list[str]]] = {}
        in_a_row = 0
        for symbol in self._with_progress(what, [each for each in symbols if each not in known]):
            try:
                answer = with_retries(partial(ask, symbol), self._console.out, host=HOST)
                self._journal.note(kind, symbol, answer)
                in_a_row = 0
            except RequestError as error:
                in_a_row += 1
                is_general = isinstance(error, RateLimitError | UnreachableError)
                if is_general or in_a_row == _MOST_FAULTS_IN_A_ROW:
                    raise
                failed.setdefault(str(error), (error, []))[1].append(symbol)
        for fault, names in failed.values():
            self._warn(what, names, fault)

    def _with_progress(self, what: str, symbols: list[str]) -> Iterator[str]:
        """A bar on a terminal, and a few lines in a log."""
        label = f"Fetching {what}"
        if symbols and self._console.is_terminal:
            yield from track(symbols, label, console=self._console)
            return
        for done, symbol in enumerate(symbols):
            if done % _SYMBOLS_A_LINE == 0:
                self._console.out(f"{label}: {done} of {len(symbols)}")
            yield symbol

    def _warn(self, what: str, symbols: list[str], error: RequestError) -> None:
        text = f"The {what} of {some_of(symbols, 10)} could not be had from {HOST}: {error}."
        remedy = error.remedy or "Fetch again to ask for them."
        self.warnings.append(Diagnostic("source-failed", text, tuple(symbols), own_remedy=remedy))
