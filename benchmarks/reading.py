"""How long a data folder takes to read, beside a bare pandas.read_csv of its price file."""

import timeit
from pathlib import Path

import pandas as pd

from zipline_ssd import read_market
from zipline_ssd.data.folder.assembly import read_folder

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
