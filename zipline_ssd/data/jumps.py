"""Large moves, and which of them are more likely faults of the data than events."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_ssd.data.market import MAX_GAP
from zipline_ssd.diagnostics import Diagnostic

# The likeliest to be faults come first.
_CODES = _UNIT, _SPIKE, _SPLIT, _AFTER_GAP, _OTHER = (
    "likely-changes-of-unit",
    "spikes-that-revert",
    "likely-unadjusted-splits",
    "jumps-after-a-long-gap",
    "other-large-jumps",
)

# All are factors by which a price is multiplied or divided.
_NOTICED, _JUMP = 1.4, 1.8
_UNITS = np.array([100, 1000])
_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50])

# Beyond these daily moves, of the market or of a stock around the day, a crash is no surprise.
_CALM_MARKET, _CALM_STOCK = 0.05, 0.04
_SESSIONS_BEFORE = 20


def find_jumps(prices: pd.DataFrame) -> list[Diagnostic]:
    """A finding for each large move, or pair that cancels, by code and then by ticker."""
    growth = (prices / prices.ffill().shift()).to_numpy()
    noticed = (growth > _NOTICED) | (growth < 1 / _NOTICED)
    found = [
        finding
        for column in np.flatnonzero(noticed.any(axis=0)).tolist()
        for finding in _of_one(prices, growth, column, np.flatnonzero(noticed[:, column]).tolist())
    ]
    return sorted(found, key=lambda finding: _CODES.index(finding.code))


def _of_one(
    prices: pd.DataFrame, growth: np.ndarray, column: int, rows: list[int]
) -> Iterator[Diagnostic]:
    ticker, moves = prices.columns[column], growth[:, column]
    while rows:
        row = end = rows.pop(0)
        move, size = moves[row], max(moves[row], 1 / moves[row])
        gap = prices.iloc[row - 1 :: -1, column].notna().argmax()
        remark = ""
        if gap <= MAX_GAP and np.abs(size / _UNITS - 1).min() < 0.15:
            code = _UNIT
        elif rows and _reverts(moves, row, rows[0]):
            code, end = _SPIKE, rows.pop(0)
            remark = f" and back on {prices.index[end].date()}"
        elif gap <= MAX_GAP and (split := _split(growth, row, column)):
            code, remark = _SPLIT, f" ({split})"
        elif size > _JUMP:
            code = _AFTER_GAP if gap > MAX_GAP else _OTHER
        else:
            continue
        first, last = (str(day) for day in prices.index[[row, end]].date)
        case = f"{ticker} {move - 1:+,.0%} on {first}{remark}"
        yield Diagnostic(code, case, (ticker,), first, last, float(size))


def _reverts(moves: np.ndarray, row: int, later: int) -> bool:
    """Whether the move in the ``later`` row undoes that in ``row``: at once, if they are lesser."""
    there, back = np.log(moves[[row, later]])
    soon = MAX_GAP if abs(there) > np.log(_JUMP) else 1
    return later - row <= soon and abs(there + back) < 0.15 * abs(there)


def _split(growth: np.ndarray, row: int, column: int) -> str:
    """The split that would explain a move, such as ``3 for 2``; empty if there is none.

    Real falls of a third or a half are common. They come in a crash of the market, or in a stock
    that is wild before or after, where a split leaves all calm.
    """
    move = growth[row, column]
    errors = np.abs(max(move, 1 / move) / _SPLITS - 1)
    ratio = _SPLITS[errors.argmin()] if errors.min() < 0.05 else None
    if ratio is None or ratio == 2:
        others = _logs(np.delete(growth[row], column))
        market = np.median(others) if len(others) > 4 else 0.0
        before = _usual_move(growth[max(row - _SESSIONS_BEFORE, 0) : row, column])
        after = _usual_move(growth[row + 1 : row + 1 + MAX_GAP, column])
        if abs(market) > _CALM_MARKET or min(before, after) > _CALM_STOCK:
            return ""
        near = abs(np.log(1.5 * move) - market) < np.clip(3 * before, 0.03, 0.05)
        if near and after < max(2 * before, _CALM_STOCK / 2):
            return "3 for 2"
    return "" if ratio is None else f"{ratio} for 1" if move < 1 else f"1 for {ratio}"


def _logs(growth: np.ndarray) -> np.ndarray:
    return np.log(growth[np.isfinite(growth)])


def _usual_move(growth: np.ndarray) -> float:
    sizes = np.abs(_logs(growth))
    return sizes.mean() if len(sizes) else 0.0
