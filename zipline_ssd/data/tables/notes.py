"""What is noticed while files are read, and the errors that name a place in one."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from zipline_ssd.data.tables.options import Options, how_to_set
from zipline_ssd.errors import DataError, SsdWarning
from zipline_ssd.text import some_of, visible


@dataclass(frozen=True)
class Note:
    """One thing noticed.

    Attributes
    ----------
    table
        The table that it concerns, such as ``prices``.
    file
        The file's name; empty if the note is about no one file.
    text
        A sentence or two.
    warning
        Something was dropped or assumed. Otherwise the note only says how the data was read.
    """

    table: str
    file: str
    text: str
    warning: bool = False


class NoTableError(DataError):
    """A file holds no table of the kind that was sought."""


@dataclass(frozen=True)
class Origin:
    """A table being read: its file, its options, and the list that collects notes on it."""

    table: str
    path: Path | None
    options: Options
    notes: list[Note]

    def tell(self, text: str) -> None:
        """Note how something was read."""
        self.notes.append(Note(self.table, self.path.name if self.path else "", text))

    def warn(self, text: str) -> None:
        """Note that something was dropped or assumed."""
        self.notes.append(Note(self.table, self.path.name if self.path else "", text, True))

    def error(self, text: str, line: int | None = None, kind: type = DataError) -> DataError:
        """An error that starts with the file and the line."""
        place = f"{self.path or self.table}{'' if line is None else f', line {line}'}"
        return kind(visible(f"{place}: {text}"))

    def how_to_set(self, option: str, *values: str) -> str:
        """The sentence that says where to put an option for this table."""
        return how_to_set(option, *values, table=self.table)


def quoted(cell: object) -> str:
    """A cell's contents for a message, cut short if long."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def as_lines(notes: Iterable[Note]) -> list[str]:
    """A line for each note, where the same thing said of many files is said once."""
    files: dict[str, dict[str, None]] = {}
    for note in notes:
        files.setdefault(note.text, {}).update({note.file: None} if note.file else {})
    return [
        visible(f"{some_of(names, 3)}: {text}" if names else text) for text, names in files.items()
    ]


def raise_warnings(notes: Iterable[Note]) -> None:
    """Issue an `SsdWarning`, at the caller of a public reader, for all dropped or assumed."""
    for line in as_lines(note for note in notes if note.warning):
        warnings.warn(line, SsdWarning, stacklevel=3)
