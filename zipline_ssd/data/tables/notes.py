"""What is noticed while files are read, and the errors that name a place in one."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zipline_ssd.data import tickers
from zipline_ssd.data.tables.options import Options, how_to_set
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError, SsdWarning
from zipline_ssd.text import some_of, visible


class NoTableError(DataError):
    """A file holds no table of the kind that was sought."""


@dataclass(frozen=True)
class Origin:
    """A table being read: its file, its options, and the list that collects notes on it."""

    table: str
    path: Path | None
    options: Options
    notes: list[Diagnostic]

    def tell(self, text: str, code: str = "read", **fields: Any) -> None:
        """Note how something was read. ``fields`` are a `Diagnostic`'s, such as ``tickers``."""
        file = self.path.name if self.path else ""
        self.notes.append(Diagnostic(code, text, table=self.table, file=file, **fields))

    def warn(self, text: str, code: str = "reading", **fields: Any) -> None:
        """Note that something was dropped or assumed, which a reader raises as an `SsdWarning`."""
        self.tell(text, code, own_level="warning", **fields)

    def error(self, text: str, line: int | None = None, kind: type = DataError) -> DataError:
        """An error that starts with the file and the line."""
        place = f"{self.path or self.table}{'' if line is None else f', line {line}'}"
        return kind(visible(f"{place}: {text}"))

    def match_tickers(
        self, spellings: Iterable[str], known: Iterable[str], home: str = ""
    ) -> dict[str, str]:
        """`tickers.match_tickers` under the user's ``[symbols]``, with its account noted."""
        try:
            matches, said = tickers.match_tickers(
                spellings, known, dict(self.options.symbols), home
            )
        except DataError as error:
            raise self.error(error.message) from None
        for each in said:
            self.tell(each.text, each.code, tickers=each.tickers, own_level=each.own_level)
        return matches

    def how_to_set(self, option: str, *values: str) -> str:
        """The sentence that says where to put an option for this table."""
        return how_to_set(option, *values, table=self.table)


def quoted(cell: object) -> str:
    """A cell's contents for a message, cut short if long."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def as_lines(notes: Iterable[Diagnostic]) -> list[str]:
    """A line for each note, where the same thing said of many files is said once."""
    files: dict[str, dict[str, None]] = {}
    for note in notes:
        files.setdefault(note.text, {}).update({note.file: None} if note.file else {})
    return [
        visible(f"{some_of(names, 3)}: {text}" if names else text) for text, names in files.items()
    ]


def raise_warnings(notes: Iterable[Diagnostic]) -> None:
    """Issue an `SsdWarning`, at the caller of a public reader, for all dropped or assumed."""
    for line in as_lines(note for note in notes if note.warning):
        warnings.warn(line, SsdWarning, stacklevel=3)
