"""The rows of a file, before it is known which is the header."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.cells import cell_text, cell_texts
from zipline_ssd.data.tables.context import NoTableError, ReadContext
from zipline_ssd.text import some_of

HEAD_ROWS = 50


class Row(NamedTuple):
    """A row that is not empty, and the line of the file that it starts on."""

    line: int
    cells: list


class Grid:
    """A file's cells, from all its ``rows``. A format that can wait gives only the first.

    Attributes
    ----------
    head
        The first rows that are not empty, among which the header is sought.
    separator
        The character between fields, in a text file.
    decimal
        The decimal mark, if `body` has had to parse numbers by another than the point.
    """

    separator = ""
    decimal: str | None = None

    def __init__(self, origin: ReadContext, rows: Iterable[Row]) -> None:
        self.origin, self._given = origin, list(rows)
        self.head = self._given[:HEAD_ROWS]
        if not self.head:
            raise origin.error("the file is empty. Export it again.", kind=NoTableError)
        widest = max(len(row.cells) for row in self.head)
        size_limits.enforce(origin, widest, size_limits.MAX_COLUMNS, "columns")

    def texts(self, row: int) -> list[str]:
        """The text of each cell in a row of `head`."""
        return cell_texts(list(self.head[row].cells))

    def first_texts(self, start: int, column: int) -> list[str]:
        """The text of a column's cells in `head`, from row ``start`` on."""
        return cell_texts([c for row in self.head[start:] for c in row.cells[column : column + 1]])

    def all_rows(self) -> Iterable[Row]:
        """Every row that is not empty, whatever its width."""
        return self._given

    def text_rows(self) -> Iterator[Row]:
        """`all_rows` with the text of each cell, for a small file that holds several tables."""
        rows = (Row(line, cell_texts(cells)) for line, cells in self.all_rows())
        return (row for row in rows if any(row.cells))

    def body(
        self, start: int, width: int, labels: Collection[int], numbers: Collection[int]
    ) -> pd.DataFrame:
        """The rows from ``head[start]`` on, indexed by line, with columns numbered from 0.

        Columns in ``labels`` are left as they are written. Those in ``numbers`` come either as
        numbers or as cells that are still to be parsed.
        """
        return self.frame(self._given[start:], width)

    def frame(self, rows: Iterable[Row], width: int) -> pd.DataFrame:
        """``rows`` as a table ``width`` cells wide. Short rows are padded; long ones are errors."""
        # One flat list: millions of small ones would keep the garbage collector busy.
        lines, flat = [], []
        for line, cells in rows:
            if len(cells) != width:
                if any(cell_text(cell) for cell in cells[width:]):
                    raise self.origin.error(
                        f"the row has {len(cells)} fields and the header {width}. Name every "
                        "column, and put quotes around values that contain the separator.",
                        line,
                    )
                cells = [*cells[:width], *[""] * (width - len(cells))]
            lines.append(line)
            flat.extend(cells)
        return pd.DataFrame(np.array(flat, dtype=object).reshape(-1, width), lines, dtype=object)


class FrameGrid(Grid):
    """A typed table, with its column names as the first rows, numbered as in a CSV file."""

    def __init__(self, origin: ReadContext, frame: pd.DataFrame) -> None:
        kinds = enumerate(frame.dtypes)
        nested = [k for k, dtype in kinds if dtype.kind == "O" and _is_nested(frame.iloc[:, k])]
        if nested:
            origin.warn(
                f"Columns of lists or records were left out: {some_of(frame.columns[nested])}."
            )
            frame = frame.drop(columns=frame.columns[nested])
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
            labels = [name or f"Unnamed: {level}" for level, name in enumerate(frame.index.names)]
            if str(labels[0]).startswith("Unnamed") and frame.index.dtype.kind == "i":
                frame = frame.reset_index(drop=True)  # Row numbers, left over from a filter.
            else:
                frame = frame.rename_axis(labels).reset_index(allow_duplicates=True)
        self._levels = frame.columns.nlevels
        names = [frame.columns.get_level_values(level).tolist() for level in range(self._levels)]
        rows = [*names, *frame.head(HEAD_ROWS).to_numpy(object).tolist()]
        super().__init__(origin, (Row(line, cells) for line, cells in enumerate(rows, 1)))
        self._frame = frame.set_axis(range(frame.shape[1]), axis=1)
        self._frame.index = pd.RangeIndex(self._levels + 1, self._levels + 1 + len(frame))

    def all_rows(self) -> Iterator[Row]:
        yield from self.head[: self._levels]
        yield from (Row(line, cells) for line, *cells in self._frame.itertuples(name=None))

    def body(
        self, start: int, width: int, labels: Collection[int], numbers: Collection[int]
    ) -> pd.DataFrame:
        return self._frame.iloc[max(0, start - self._levels) :]


def _is_nested(cells: pd.Series) -> bool:
    is_mixed = types.infer_dtype(cells).startswith(("mixed", "unknown"))
    return is_mixed and not all(map(types.is_hashable, cells))
