"""How long a data folder takes to read, beside a bare pandas.read_csv of its price file.

Run: python benchmarks/reading.py FOLDER
"""

import sys
import timeit
from pathlib import Path

import pandas as pd

from zipline_ssd.data.folder import read_folder, read_market

REPEATS = 5


def measure(folder: Path) -> tuple[float, float]:
    """The best seconds of `read_market`, and of `pandas.read_csv` on the same price file."""
    name = next(note.file for note in read_folder(folder).notes if note.table == "prices")
    # Taking turns exposes both to the same load on the machine.
    rounds = [
        (
            timeit.timeit(lambda: read_market(folder), number=1),
            timeit.timeit(lambda: pd.read_csv(folder / name), number=1),
        )
        for _ in range(REPEATS)
    ]
    ours, bare = zip(*rounds, strict=True)
    return min(ours), min(bare)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    ours, bare = measure(Path(sys.argv[1]))
    print(f"read_market {ours:.3f} s, pandas.read_csv {bare:.3f} s: {ours / bare:.1f} times")
