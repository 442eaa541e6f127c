"""Sweeps against one replay, and two workers against one."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path

from benchmarks.timing import Row, seconds
from zipline_ssd import Market, Settings, replay, sweep

BANDS = {"band": [percent / 100 for percent in range(1, 11)]}


def sweeps(market: Market, targets: str, scratch: Path) -> Iterator[Row]:
    """Both sides use the same solver. Each sweep saves its results and page in a new folder."""
    folders = (scratch / f"sweep-{number}" for number in count())
    fixed = {"targets": targets, "rebalance": 21, "solver": "highs"}
    # Taking turns exposes both to the same load on the machine.
    turns = [
        (
            seconds(lambda: replay(market, Settings(**fixed))),
            seconds(lambda: sweep(market, BANDS, out=next(folders), **fixed)),
        )
        for _ in range(4)
    ]
    one, ten = map(min, zip(*turns, strict=True))
    yield Row("sweep of ten bands, against one replay", ten, one, 1.5, False)
    serial, parallel = (
        seconds(
            lambda n=n: sweep(market, {"offset": range(20)}, out=next(folders), jobs=n, **fixed)
        )
        for n in (1, 2)
    )
    yield Row("sweep of 20 offsets, two workers against one", parallel, serial, 1.6, True)
