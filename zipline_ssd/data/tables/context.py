"""What is noticed while files are read, and the errors that name a place in one."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.data import tickers
from zipline_ssd.data.tables.cells import cell_text
from zipline_ssd.data.tables.options import (
    OPTIONS_FILE,
    Options,
    how_to_set,
    toml_lines,
    toml_value,
)
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError, SsdWarning
from zipline_ssd.text import some_of, visible


class NoTableError(DataError):
    """A file holds no table of the kind that was sought."""


@dataclass(frozen=True)
class ReadContext:
    """A table being read: its file or else its ``frame``, its options, and the notes on it."""

    table: str
    path: Path | None
    options: Options
    notes: list[Diagnostic]
    frame: pd.DataFrame | None = field(default=None, compare=False)
    # It is one of many files, which need not all have the columns that the options name.
    in_folder: bool = False

    @property
    def given(self) -> bool:
        """Whether the user has this table."""
        return self.path is not None or self.frame is not None

    def tell(self, text: str, code: str = "read", **fields: Any) -> None:
        """Note how something was read. ``fields`` are a `Diagnostic`'s, such as ``tickers``."""
        file = self.path.name if self.path else self.table * self.given
        self.notes.append(Diagnostic(code, text, table=self.table, file=file, **fields))

    def warn(self, text: str, code: str = "reading", **fields: Any) -> None:
        """Note that something was dropped or assumed, which a reader raises as an `SsdWarning`."""
        self.tell(text, code, own_level="warning", **fields)

    def error(
        self,
        text: str,
        line: int | None = None,
        kind: type = DataError,
        lines: Mapping[str, Mapping[str, list]] | None = None,
    ) -> DataError:
        """An error that starts with the file and the line, and ends in `toml_lines` to paste."""
        place = f"{self.path or self.table}{'' if line is None else f', {self.where([line])}'}"
        pasted = toml_lines(lines) if lines and any(lines.values()) else []
        if pasted and self.frame is None:
            home = "beside the file" if self.table == "holdings" else "in the data folder"
            text += f" Check these lines, and put them in {OPTIONS_FILE} {home}:"
        elif pasted and lines:
            roles = [
                f"{role} ({some_of(map(str, found))})"
                for role, found in lines.get(f"{self.table}.columns", {}).items()
            ]
            if roles:
                text, pasted = (
                    f"{text} In the DataFrame, name a column {' and one '.join(roles)}.",
                    [],
                )
            else:
                text += " Select in the DataFrame, or pass options, to say what these lines would:"
        return kind("\n".join(map(visible, [f"{place}: {text}", *pasted])))

    def where(self, lines: Iterable[int]) -> str:
        """Lines for a message: a file's by number, and a DataFrame's by the labels of its rows."""
        if self.frame is None:
            return f"line {some_of(lines)}"
        rows = np.array(list(lines)) - self.frame.columns.nlevels - 1
        labels = self.frame.index[rows[rows >= 0]]
        parts = (label if isinstance(label, tuple) else [label] for label in labels)
        named = (" ".join(cell_text(each) or str(each) for each in own) for own in parts)
        return f"row {some_of(named)}" if len(labels) else "its header"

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

    def how_to_set(self, option: str, *values: object) -> str:
        """The sentence that says where to put an option for this table."""
        group, _, role = option.partition(".")
        if self.frame is not None and role:
            return (
                f"Name that column {role}." if group == "columns" else "Select the rows you mean."
            )
        if self.frame is not None:
            typed = (toml_value(each) if isinstance(each, str) else each for each in values)
            return "Pass " + " or ".join(f"{option}={each}" for each in typed) + "."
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
