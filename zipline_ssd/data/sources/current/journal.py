"""Yahoo's answers, noted as they come, so that an interrupted fetch need not ask again."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.data.sources.current.bars import Listing

_FORMAT = 1


class Journal:
    """A file with a line for each answer. Answers for other dates, or a torn line, are dropped.

    Closes fetched on different days are restated differently, and the earlier lack the last bar,
    so answers serve only until the next close.
    """

    def __init__(self, path: Path, start: pd.Timestamp, close: pd.Timestamp) -> None:
        self._path = path
        self.listings: dict[str, Listing | None] = {}
        self.sectors: dict[str, str | None] = {}
        heading = json.dumps({"format": _FORMAT, "from": str(start), "to": str(close)}).encode()
        lines = path.read_bytes().splitlines() if path.exists() else []
        if lines[:1] != [heading]:
            path.write_bytes(heading)
            return
        for line in lines[1:]:
            with suppress(ValueError, KeyError, TypeError):
                kind, symbol, answer = json.loads(line)
                if kind == "sector":
                    self.sectors[symbol] = answer
                else:
                    self.listings[symbol] = answer and _decoded(answer)

    def note_listing(self, symbol: str, listing: Listing | None) -> None:
        """Keep Yahoo's bars for ``symbol``, or that it has none."""
        self.listings[symbol] = listing
        self._append("listing", symbol, listing and _encoded(listing))

    def note_sector(self, symbol: str, sector: str | None) -> None:
        """Keep Yahoo's sector for ``symbol``, or that it has none."""
        self.sectors[symbol] = sector
        self._append("sector", symbol, sector)

    def discard(self) -> None:
        """Have the next fetch ask afresh."""
        self._path.unlink(missing_ok=True)

    def _append(self, *entry: object) -> None:
        # The line break comes first, so that a line torn by a kill cannot spoil the next.
        with self._path.open("a", encoding="ascii") as file:
            file.write("\n" + json.dumps(entry))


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
