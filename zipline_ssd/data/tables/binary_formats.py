"""Excel workbooks, new and old, and Parquet. Numbers and dates keep their types."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from zipline_ssd.data.sector_names import plain
from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.cells import Percentage
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.grid import HEAD_ROWS, FrameGrid, Grid, Row
from zipline_ssd.text import some_of

# Worksheets shrink about tenfold. Far more than that is not a table of prices.
_MOST_COMPRESSION = 100
_SMALL_BYTES = 20_000_000


def open_xlsx(origin: ReadContext, path: Path) -> Grid:
    """Read the wanted sheet of an ``.xlsx`` file."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
    plausible = max(_SMALL_BYTES, _MOST_COMPRESSION * path.stat().st_size)
    most = min(size_limits.MAX_WORKBOOK_BYTES, plausible)
    size_limits.enforce(origin, unpacked, most, "bytes, unpacked from this workbook,")

    def cells(sheet: Any) -> Iterator[list]:
        # The size that a sheet declares is often wrong, in either direction.
        sheet.reset_dimensions()
        return ([_xlsx_value(cell) for cell in row] for row in sheet.iter_rows())

    # Given a stream, openpyxl does not mind the extension. Its warnings are about styles.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheets = book.worksheets if origin.options.sheet else visible
        return _read_sheet(origin, {sheet.title: cells(sheet) for sheet in sheets})


def open_xls(origin: ReadContext, path: Path) -> Grid:
    """Read the wanted sheet of an Excel 97-2003 file."""
    import xlrd

    size_limits.enforce(
        origin, path.stat().st_size, size_limits.MAX_WORKBOOK_BYTES, "bytes in a workbook"
    )
    book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def cells(sheet: Any) -> Iterator[list]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    return _read_sheet(origin, {sheet.name: cells(sheet) for sheet in book.sheets()})


def _xlsx_value(cell: Any) -> object:
    value = cell.value
    if type(value) is int and set(cell.number_format) == {"0"} and len(cell.number_format) > 1:
        return str(value).zfill(len(cell.number_format))  # The ticker 0700, kept as a number.
    if type(value) in (int, float) and cell.number_format.endswith("%"):
        return Percentage(value)
    return "" if value is None else value


def _read_sheet(origin: ReadContext, sheets: dict[str, Iterator[list]]) -> Grid:
    filled, tables = {}, []
    for name, cells in sheets.items():
        rows = _filled_rows(origin, cells)
        if head := list(itertools.islice(rows, HEAD_ROWS)):
            filled[name] = itertools.chain(head, rows)
            if sum(len(row.cells) - row.cells.count("") > 1 for row in head) > 1:
                tables.append(name)
    wanted = origin.options.sheet
    named = [name for name in filled if plain(name) == plain(wanted or origin.table)]
    if not (named or wanted) and len(filled) > 1 and len(tables) == 1:
        named = tables
        origin.warn(f"Of the sheets {some_of(filled)}, only {named[0]} is a table and was read.")
    if not named and (wanted or len(filled) > 1):
        problem = f"it has no sheet {wanted!r} with data" if wanted else "it has several sheets"
        raise origin.error(
            f"{problem}. Say which to read, of {some_of(filled, 10)}. "
            + origin.how_to_set("sheet", next(iter(tables), "NAME"))
        )
    for name in named or filled:
        origin.tell(f"A workbook; read the sheet {name}.")
        return Grid(origin, filled[name])
    return Grid(origin, [])


def _filled_rows(origin: ReadContext, rows: Iterable[list]) -> Iterator[Row]:
    seen = 0
    for line, cells in enumerate(rows, 1):
        seen += len(cells) or 1
        size_limits.enforce(origin, seen, size_limits.MAX_WORKBOOK_CELLS, "cells in a sheet")
        if any(not isinstance(cell, str) or cell.strip() for cell in cells):
            yield Row(line, cells)


def open_parquet(origin: ReadContext, path: Path) -> Grid:
    """Read a Parquet file, once its footer shows that it is within the limits."""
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
        frame = file.read().to_pandas(strings_to_categorical=True)
    origin.tell("Parquet.")
    return FrameGrid(origin, frame)
