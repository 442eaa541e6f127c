import bz2
import gzip
import lzma

import pytest

from tests.data.helpers import PRICES, WIDE, assert_same, write
from zipline_ssd import DataError, read_prices


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_compressed_file_reads_as_the_plain_one(tmp_path, suffix, module):
    path = write(tmp_path / f"prices.csv.{suffix}", module.compress(WIDE.encode("utf-16")))
    assert_same(read_prices(path), PRICES)


def test_one_stock_is_named_without_either_suffix(tmp_path):
    path = write(tmp_path / "brk.b.csv.gz", gzip.compress(b"date,close\n2023-01-11,5\n"))
    assert list(read_prices(path)) == ["BRK.B"]


def test_a_download_that_was_cut_short(tmp_path):
    path = write(tmp_path / "prices.csv.gz", gzip.compress(WIDE.encode())[:-12])
    with pytest.raises(DataError, match="cannot be unpacked"):
        read_prices(path)


def test_a_small_file_may_not_unpack_without_end(tmp_path):
    path = write(tmp_path / "prices.csv.bz2", bz2.compress(b"0" * 21_000_000, 1))
    with pytest.raises(DataError, match="unpacked, is past the limit"):
        read_prices(path)
