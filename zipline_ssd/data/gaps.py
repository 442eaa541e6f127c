"""Days on which a series has no close, or no new one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_ssd.diagnostics import Diagnostic

STALE_SESSIONS = 5
# So many new closes in a row, each after a session without one, are no accident.
_SPARSE_CLOSES = 8


def not_daily(levels: pd.DataFrame) -> Iterator[Diagnostic]:
    """The series that move only every few sessions for a while, with gaps or repeats between."""
    closes = levels.ffill().to_numpy()
    fresh = np.abs(np.diff(closes, axis=0, prepend=0)) > 0
    waits = (fresh[1:] & ~fresh[:-1]).sum(axis=0)
    for column in np.flatnonzero(waits >= _SPARSE_CLOSES):
        rows = np.flatnonzero(fresh[:, column])
        steps = np.diff(rows)
        spells = np.flatnonzero(
            np.convolve(steps > 1, np.ones(_SPARSE_CLOSES), "valid") == _SPARSE_CLOSES
        )
        if len(spells):
            symbol, step = levels.columns[column], np.median(steps[spells])
            first, last = iso_dates(levels.index[rows[[spells[0], spells[-1] + _SPARSE_CLOSES]]])
            case = f"{symbol} moves about every {step:.0f} sessions from {first} to {last}"
            yield Diagnostic("prices-that-are-not-daily", case, (symbol,), first, last, float(step))


def stale_prices(prices: pd.DataFrame) -> Iterator[Diagnostic]:
    """The stocks whose close stays the same for days, the longest first."""
    values = prices.to_numpy()
    runs = np.array(_runs(values[1:] == values[:-1]))
    columns, starts, ends = runs[:, runs[2] - runs[1] >= STALE_SESSIONS]
    lengths = ends - starts
    for column in dict.fromkeys(columns[_worst_first(lengths, STALE_SESSIONS)]):
        own = columns == column
        ticker, longest = prices.columns[column], int(lengths[own].max())
        first, last = iso_dates(prices.index[[starts[own][0] + 1, ends[own][-1]]])
        case = f"{ticker} unchanged for {longest:,} sessions in a row"
        yield Diagnostic("stale-prices", case, (ticker,), first, last, longest)


def days_without(table: pd.DataFrame, code: str) -> Iterator[Diagnostic]:
    """A finding for each column of ``table`` that marks days, the one with most first."""
    flags = table.to_numpy(bool)
    counts = flags.sum(axis=0)
    for column in _worst_first(counts, 1):
        symbol, count = table.columns[column], int(counts[column])
        first, last = iso_dates(table.index[np.flatnonzero(flags[:, column])[[0, -1]]])
        when = f"on {first}" if count == 1 else f"on {count:,} sessions from {first}"
        yield Diagnostic(code, f"{symbol} {when}", (symbol,), first, last, count)


def longest_run(flags: np.ndarray) -> np.ndarray:
    """The length of the longest run of True down each column."""
    longest = np.zeros(flags.shape[1], dtype=int)
    column, start, end = _runs(flags)
    np.maximum.at(longest, column, end - start)
    return longest


def iso_dates(days: pd.DatetimeIndex) -> list[str]:
    """``days`` as a finding has them."""
    return [str(day) for day in days.date]


def _runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each run of True down ``flags``: its column, its first row, and the row after its last."""
    column, row = np.nonzero(np.diff(flags.T.astype(bool), prepend=False, append=False))
    return column[::2], row[::2], row[1::2]


def _worst_first(counts: np.ndarray, least: int) -> np.ndarray:
    order = np.argsort(-counts, kind="stable")
    return order[counts[order] >= least]
