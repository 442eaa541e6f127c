"""Rows that say something twice: counted once if they agree, and refused if they do not."""

import re
from collections.abc import Callable

import numpy as np

from zipline_ssd.data.tables import roles
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

# A clock's time, a Unix time, a spreadsheet's fraction of a day, or 153000.
_TIME = re.compile(r".*\d:\d\d.*|\d{9,}|\d{5}\.\d+|\d{3,6}")


def merge_repeats(
    table: Table, keys: np.ndarray, values: np.ndarray, describe: Callable[[object, int], str]
) -> tuple[np.ndarray, np.ndarray]:
    """``keys`` sorted and made unique, with their rows of ``values``. Conflicts are an error."""
    if (keys[1:] > keys[:-1]).all():
        return keys, values
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    if len(starts) == len(keys):
        return keys, values
    lines = table.body.index.to_numpy()[order]
    least, most = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    for group, column in np.argwhere(least < most)[:1]:
        key, low, high = keys[starts[group]], least[group, column], most[group, column]
        first, second = sorted(
            lines[(keys == key) & (values[:, column] == value)][0] for value in (low, high)
        )
        if times := _times_of_day(table, first, second):
            raise table.origin.error(
                f"its rows are intraday, not daily: lines {first} and {second} have "
                f"{describe(key, column)} at {times}. Keep only the last of each day, the close."
            )
        raise table.origin.error(
            f"lines {first} and {second} disagree about {describe(key, column)}: {low:.15g} and "
            f"{high:.15g}. Keep one of them."
        )
    repeats = np.sort(np.delete(lines, starts))
    table.origin.warn(f"Repeated rows were counted once: line {some_of(repeats)}.")
    return keys[starts], least


def _times_of_day(table: Table, first: int, second: int) -> str:
    """The times in two lines, if they have times and those differ."""
    for column, name in enumerate(table.header):
        if roles.key(name) in roles.DATE or "time" in name.lower():
            times = [str(table.body.at[line, column]).strip() for line in (first, second)]
            if times[0] != times[1] and all(map(_TIME.fullmatch, times)):
                return " and ".join(times)
    return ""
