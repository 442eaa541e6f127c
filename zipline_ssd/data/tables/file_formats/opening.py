"""Opening a file of any supported format."""

from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.file_formats.compression import read_unpacked
from zipline_ssd.data.tables.file_formats.delimited import DelimitedGrid
from zipline_ssd.data.tables.file_formats.parquet import FrameGrid, open_parquet
from zipline_ssd.data.tables.file_formats.workbooks import open_xls, open_xlsx
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.raw_rows import Grid
from zipline_ssd.errors import DataError

EXTENSIONS = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")

# A file's first bytes say what it is more reliably than its name does.
_BINARY = {
    b"PK\x03\x04": ("an Excel workbook", "excel", open_xlsx),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", "excel", open_xls),
    b"PAR1": ("Parquet", "parquet", open_parquet),
}


def open_grid(origin: Origin) -> Grid:
    """The cells of the file at ``origin.path``, or of its frame."""
    if origin.frame is not None:
        return FrameGrid(origin, origin.frame)
    path = origin.path
    if path is None or not path.is_file():
        raise origin.error("there is no such file. Check the path.")
    try:
        size_limits.enforce(origin, path.stat().st_size, size_limits.MAX_FILE_BYTES, "bytes")
        with path.open("rb") as file:
            magic = file.read(4)
        if magic not in _BINARY:
            return DelimitedGrid(origin, read_unpacked(origin, path, magic))
    except OSError as error:
        raise origin.error(
            f"it cannot be opened ({error.strerror}). Check its permissions, and close it in "
            "other programs."
        ) from error
    kind, extra, opener = _BINARY[magic]
    try:
        return opener(origin, path)
    except DataError:
        raise
    except ImportError as error:
        raise origin.error(
            f'reading {kind} needs an extra. Run: pip install "zipline-ssd[{extra}]"'
        ) from error
    # These libraries answer a damaged file with errors of a dozen unrelated types.
    except Exception as error:
        raise origin.error(
            f"it cannot be read as {kind} ({error}). It may be damaged, protected by a password "
            "or an archive. Save it again, or as CSV."
        ) from error
