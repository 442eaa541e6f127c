"""Opening a file of any supported format, compressed or not."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.binary_formats import open_parquet, open_xls, open_xlsx
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.delimited import DelimitedGrid
from zipline_ssd.data.tables.grid import FrameGrid, Grid
from zipline_ssd.errors import DataError

EXTENSIONS = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")

# A file's first bytes say what it is more reliably than its name does.
_BINARY = {
    b"PK\x03\x04": ("an Excel workbook", "excel", open_xlsx),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", "excel", open_xls),
    b"PAR1": ("Parquet", "parquet", open_parquet),
}
_SUFFIXES = (".gz", ".bz2", ".xz")
_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zX": lzma.open,
}
# Tables of prices shrink about tenfold, and the sparsest a few hundredfold.
_MOST_COMPRESSION = 500
_SMALL_BYTES = 20_000_000


def open_grid(origin: ReadContext) -> Grid:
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


def unpacked_name(path: Path) -> Path:
    """``path`` without the suffix that compression added: prices.csv for prices.csv.gz."""
    return path.with_suffix("") if path.suffix.lower() in _SUFFIXES else path


def read_unpacked(origin: ReadContext, path: Path, magic: bytes) -> bytes:
    """The contents of a file that starts with ``magic``, unpacked if that shows the need."""
    opener = next((opener for mark, opener in _OPENERS.items() if magic.startswith(mark)), None)
    if opener is None:
        return path.read_bytes()
    plausible = max(_SMALL_BYTES, _MOST_COMPRESSION * path.stat().st_size)
    most = min(size_limits.MAX_FILE_BYTES, plausible)
    blocks, size = [], 0
    try:
        with opener(path) as file:
            while block := file.read(_SMALL_BYTES):
                blocks.append(block)
                size += len(block)
                size_limits.enforce(origin, size, most, "bytes, unpacked,")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise origin.error(f"it cannot be unpacked ({error}). Download it again.") from error
    return b"".join(blocks)
