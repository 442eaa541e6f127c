"""Membership marked by 1 and 0: in a column beside the tickers, or in a matrix."""

import re

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.constituents.snapshots import stays_of
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.numerals import is_number
from zipline_ssd.data.tables.plan import Evidence
from zipline_ssd.data.tables.roles import key
from zipline_ssd.data.tables.table import Table

_FLAG = re.compile(
    r"(is|in)?(the)?(member(ship)?|constituent|index|sp\d+|included?|active|in)?(flag)?"
)
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "x"), True),
    **dict.fromkeys(("false", "no", "n"), False),
}


def flagged_rows(table: Table, ask: bool = True) -> np.ndarray:
    """Which rows are members, by a column of flags if there is one."""
    plan = table.plan
    for column in plan.spare:
        name, meanings = table.header[column], _meanings(table, column)
        if not (plan.is_open("member") and name and meanings) or None in meanings:
            continue
        # Beside a stay's dates, a flag says who is a member today.
        if _FLAG.fullmatch(key(name)) and not plan.columns.keys() & {"start", "end"}:
            plan.give("member", column, Evidence.NAMED)
        elif len(meanings) > 1 and ask:
            raise table.origin.error(
                f"it is not clear what {name} marks. Say whether it marks the members.",
                lines={"membership.columns": {"member": [plan.reference(column), False]}},
            )
    marks = plan.columns.get("member")
    return np.ones(len(table.body), dtype=bool) if marks is None else _flags(table, marks)


def matrix_stays(table: Table, days: np.ndarray, named: list[int]) -> pd.DataFrame:
    """``ticker, start, end`` from a column of flags for each ticker."""
    flags = []
    for column in named:
        texts = table.distinct(column)[1]
        if _meanings(table, column) == {None} and not any(map(is_number, texts)):
            table.origin.warn(f"The column {table.header[column]} has no 1 or 0, and was left out.")
        else:
            flags.append(pd.Series(_flags(table, column), days, name=table.header[column]))
    if not flags:
        raise table.origin.error("it marks no members. Put 1 under each ticker on its days in.")
    held = pd.concat(flags, axis=1).groupby(level=0).any().rename_axis(columns="ticker")
    table.origin.tell("Each row holds until the next.")
    # A row without any member is padding for a holiday.
    return stays_of(held[held.any(axis=1)])


def _flag(text: str) -> bool | None:
    try:
        return {0.0: False, 1.0: True}.get(float(text.replace(",", ".")))
    except ValueError:
        return _FLAGS.get(text.lower())


def _meanings(table: Table, column: int) -> set[bool | None]:
    return {_flag(text) for text in table.distinct(column)[1] if not is_missing(text)}


def _flags(table: Table, column: int) -> np.ndarray:
    codes, texts = table.distinct(column)
    for code, text in enumerate(texts):
        if _flag(text) is None and not is_missing(text):
            problem = "should be 1 for a member, or 0. Weights go in the index_weights table."
            raise table.error(int((codes == code).argmax()), column, problem)
    return np.array([bool(_flag(text)) for text in texts], dtype=bool)[codes]
