"""Parquet files, and DataFrames."""

from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd

from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.notes import ReadContext
from zipline_ssd.data.tables.raw_rows import HEAD_ROWS, Grid, Row
from zipline_ssd.text import some_of


class FrameGrid(Grid):
    """A typed table, with its column names as the first rows, numbered as in a CSV file."""

    def __init__(self, origin: ReadContext, frame: pd.DataFrame) -> None:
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


def open_parquet(origin: ReadContext, path: Path) -> Grid:
    """Read a Parquet file, once its footer shows that it is within the limits."""
    import pyarrow
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        footer = file.metadata
        unpacked = sum(footer.row_group(k).total_byte_size for k in range(footer.num_row_groups))
        size_limits.enforce(origin, footer.num_columns, size_limits.MAX_COLUMNS, "columns")
        size_limits.enforce(origin, footer.num_rows, size_limits.MAX_PRICES, "rows")
        size_limits.enforce(
            origin, footer.num_rows * footer.num_columns, size_limits.MAX_CELLS, "cells"
        )
        size_limits.enforce(origin, unpacked, size_limits.MAX_FILE_BYTES, "bytes, unpacked,")
        table = file.read()
    nested = [field.name for field in table.schema if pyarrow.types.is_nested(field.type)]
    if nested:
        origin.warn(f"Columns of lists or records were left out: {some_of(nested)}.")
    frame = table.drop_columns(nested).to_pandas(strings_to_categorical=True)
    origin.tell("Parquet.")
    return FrameGrid(origin, frame)
