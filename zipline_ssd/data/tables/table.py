"""A table: a header, and rows that remember their lines and are counted once."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zipline_ssd.data.tables import roles
from zipline_ssd.data.tables.cells import cell_text, cell_texts, is_missing, is_wording
from zipline_ssd.data.tables.context import ReadContext, quoted
from zipline_ssd.data.tables.grid import Grid
from zipline_ssd.data.tables.plan import Plan
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

TOTALS = ("total", "totals", "grandtotal", "accounttotal", "sum", "summe", "average", "mean")
# A clock's time, a Unix time, a spreadsheet's fraction of a day, or 153000.
_TIME = re.compile(r".*\d:\d\d.*|\d{9,}|\d{5}\.\d+|\d{3,6}")


@dataclass(frozen=True)
class Table:
    """The data rows of a file. ``body`` is indexed by line, and its columns by position.

    ``titles`` has the text of the rows above the header, without their empty cells.
    ``plan`` says which column has which role. ``parsed`` is the memory of `numerals.amounts_in`.
    """

    origin: ReadContext
    header: list[str]
    body: pd.DataFrame
    separator: str
    titles: list[list[str]] = field(default_factory=list)
    plan: Plan = field(default_factory=lambda: Plan({}))
    parsed: dict[int, tuple[np.ndarray, list]] = field(default_factory=dict, init=False)
    _distinct: dict[int, tuple[np.ndarray, list[str]]] = field(default_factory=dict, init=False)

    def distinct(self, column: int) -> tuple[np.ndarray, list[str]]:
        """A code for each row, and the text for each code, so that each text is parsed once."""
        if column not in self._distinct:
            cells = self.body[column]
            if cells.dtype == object and not self.separator:
                cells = cells.map(cell_text)  # Or True would be counted as 1.
            codes, values = pd.factorize(cells, use_na_sentinel=False)
            self._distinct[column] = codes, cell_texts(values.tolist())
        return self._distinct[column]

    def texts(self, column: int) -> pd.Series:
        """A column's text, by line."""
        codes, texts = self.distinct(column)
        return pd.Series(np.array(texts, dtype=object)[codes], self.body.index, dtype=object)

    def tickers(self, column: int) -> pd.Series:
        """A column of tickers as they are written, by line. An empty one is an error."""
        tickers = self.texts(column)
        for row in np.flatnonzero(tickers == "")[:1]:
            raise self.error(row, column, "should be a ticker. Fill it in, or remove the row.")
        return tickers

    def row(self, position: int) -> list[str]:
        """The text of the cells of one row."""
        return [cell_text(cell) for cell in self.body.iloc[position].tolist()]

    def rows(self, keep: np.ndarray) -> "Table":
        """The table with only the rows that ``keep`` marks."""
        return self if keep.all() else replace(self, body=self.body[keep])

    def selected(self) -> "Table":
        """The table with only the rows that its plan keeps."""
        table = self
        for column, wanted in self.plan.rows.items():
            cells, name = table.texts(column), self.header[column]
            kept = cells.str.upper().isin(wanted).to_numpy()
            others = some_of(sorted(cells[~kept].unique()))
            if others and not kept.any():
                raise self.origin.error(
                    f"no row has {' or '.join(wanted)} under {name}. Say which rows to keep.",
                    lines={f"{self.origin.table}.rows": {name: list(cells.unique())}},
                )
            if others:
                self.origin.tell(f"Rows were left out unless {name} is {some_of(wanted)}.")
            table = table.rows(kept)
        return table

    def error(self, position: int, column: int, problem: str) -> DataError:
        """An error that quotes one cell and says where it is."""
        cell = cell_text(self.body.iat[position, column])
        name = self.header[column] or f"column {column + 1}"
        what = quoted(cell) if cell else "the empty cell"
        return self.origin.error(f"{what} under {name} {problem}", self.body.index[position])

    def without_clutter(
        self, label: int, is_data: Callable[[str], object], dated: bool = False
    ) -> "Table":
        """The table without empty rows, repeats of its header, and totals or remarks at its foot.

        Only rows whose ``label`` cell fails ``is_data`` are looked at. If the labels are ``dated``,
        words without a number cannot be data, nor can a row with a word for its date.
        """
        codes, texts = self.distinct(label)
        doubtful = np.array([not is_data(text) for text in texts], dtype=bool)[codes]
        foot = np.flatnonzero(~doubtful).max(initial=len(codes) * bool(doubtful.all()) - 1)
        keep = np.ones(len(codes), dtype=bool)
        positions = np.flatnonzero(doubtful)
        footers = {}
        for position, cells in zip(positions, self.body.iloc[positions].to_numpy(), strict=True):
            filled = [text for text in map(cell_text, cells) if text]
            if not filled or filled == [name for name in self.header if name]:
                keep[position] = False
            elif position > foot and (
                _is_footer(filled) or (dated and _is_undated(filled, texts[codes[position]]))
            ):
                keep[position] = False
                footers[self.body.index[position]] = filled[0]
        self.report_footers(footers)
        return self.rows(keep)

    def report_footers(self, footers: Mapping[int, str]) -> None:
        """Warn of the lines that were left out, given each one's first text."""
        if footers:
            (line, text), *others = footers.items()
            where = self.origin.where([line])
            more = f" So was {self.origin.where(dict(others))}." if others else ""
            self.origin.warn(
                f"{where[0].upper()}{where[1:]}, {quoted(text)}, was taken for a total or a remark "
                f"and left out.{more}",
                "footer",
            )


def _is_undated(filled: list[str], date: str) -> bool:
    return is_wording(filled) or not (is_missing(date) or re.search(r"\d", date))


def _is_footer(filled: list[str]) -> bool:
    """Whether a row is a sentence or a total. SUM in capitals is a ticker."""
    # Chinese and Japanese have no spaces.
    is_prose = " " in filled[0] or (len(filled[0]) > 8 and not filled[0].isascii())
    remark = len(filled) == 1 and not filled[0][0].isdigit() and is_prose
    return remark or any(roles.key(text) in TOTALS and text != "SUM" for text in filled[:2])


def report_titles(grid: Grid, count: int) -> None:
    """Note that the first ``count`` rows are above the header."""
    if count:
        lines = some_of(row.line for row in grid.head[:count])
        grid.origin.tell(f"Skipped what is above the header: line {lines}.")


def by_date(
    table: Table, days: np.ndarray, values: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """`merge_repeats` for a row a day. ``names`` are those of the columns of ``values``."""
    return merge_repeats(table, days, values, lambda day, column: _on(names[column], day))


def by_date_and_ticker(
    table: Table,
    axes: tuple[np.ndarray, pd.Index],
    cells: np.ndarray,
    values: np.ndarray,
    names: Sequence[str] = ("",),
) -> list[pd.DataFrame]:
    """Each column of ``values`` as dates by tickers, in which ``cells`` count along the rows."""
    dates, tickers = axes

    def describe(cell: object, column: int) -> str:
        row, position = np.divmod(np.asarray(cell), len(tickers))
        return _on(f"the {names[column]} of " * bool(column) + tickers[position], dates[row])

    taken = np.zeros(len(dates) * len(tickers), dtype=bool)
    taken[cells] = True
    if taken.sum() < len(cells):
        cells, values = merge_repeats(table, cells, values, describe)
    spread = np.full((values.shape[1], len(dates), len(tickers)), np.nan)
    spread.reshape(len(spread), -1)[:, cells] = values.T
    return [pd.DataFrame(each, pd.DatetimeIndex(dates), tickers) for each in spread]


def _on(name: str, day: object) -> str:
    return " on ".join(filter(None, (name, cell_text(pd.Timestamp(day)))))


def merge_repeats(
    table: Table, keys: np.ndarray, values: np.ndarray, describe: Callable[[object, int], str]
) -> tuple[np.ndarray, np.ndarray]:
    """``keys`` sorted and made unique, with their rows of ``values``. Conflicts are an error."""
    if (keys[1:] > keys[:-1]).all():
        return keys, values
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    if len(starts) == len(keys):
        return keys, values
    lines = table.body.index.to_numpy()[order]
    least, most = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    for group, column in np.argwhere(least < most)[:1]:
        key, low, high = keys[starts[group]], least[group, column], most[group, column]
        first, second = sorted(
            lines[(keys == key) & (values[:, column] == value)][0] for value in (low, high)
        )
        if times := _times_of_day(table, first, second):
            raise table.origin.error(
                f"its rows are intraday, not daily: lines {first} and {second} have "
                f"{describe(key, column)} at {times}. Keep only the last of each day, the close."
            )
        both = f"lines {first} and {second}" if table.origin.frame is None else "two rows"
        raise table.origin.error(
            f"{both} disagree about {describe(key, column)}: {low:.15g} and "
            f"{high:.15g}. Keep one of them."
        )
    repeats = np.sort(np.delete(lines, starts))
    table.origin.warn(f"Repeated rows were counted once: {table.origin.where(repeats)}.")
    return keys[starts], least


def _times_of_day(table: Table, first: int, second: int) -> str:
    """The times in two lines, if they have times and those differ."""
    for column, name in enumerate(table.header):
        if roles.key(name) in roles.DATE or "time" in name.lower():
            times = [str(table.body.at[line, column]).strip() for line in (first, second)]
            if times[0] != times[1] and all(map(_TIME.fullmatch, times)):
                return " and ".join(times)
    return ""
