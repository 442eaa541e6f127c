"""Text files that were compressed one by one, such as ``prices.csv.gz``."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.notes import Origin

_SUFFIXES = (".gz", ".bz2", ".xz")
_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zX": lzma.open,
}
# Tables of prices shrink about tenfold, and the sparsest a few hundredfold.
_MOST_COMPRESSION = 500
_SMALL_BYTES = 20_000_000


def unpacked_name(path: Path) -> Path:
    """``path`` without the suffix that compression added: prices.csv for prices.csv.gz."""
    return path.with_suffix("") if path.suffix.lower() in _SUFFIXES else path


def read_unpacked(origin: Origin, path: Path, magic: bytes) -> bytes:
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
