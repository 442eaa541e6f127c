"""The columns beside a price that tell of splits, dividends and total returns."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.columns import names
from zipline_ssd.data.tables.numerals import parse_numbers
from zipline_ssd.data.tables.table import Table

TOTAL_RETURN = names("ret dlyret totalreturn totret return returns dailyreturn")
RETURN = TOTAL_RETURN + names("retx dlyretx")
# These run on from day to day. The whole factors hold dividends as well as splits.
WHOLE_FACTOR = names("adjfactor adjustmentfactor cumadjfactor")
RUNNING_SPLITS = WHOLE_FACTOR + names("cfacpr dlycumfacpr ajexdi")
RUNNING_DIVIDENDS = names("trfd")
SPLIT = names("split splits splitfactor splitcoefficient splitratio stocksplit stocksplits")
DIVIDEND = names("dividend dividends divcash dividendamount cashdividend exdividend divamt divd")
ACTIONS = frozenset(RETURN + RUNNING_SPLITS + RUNNING_DIVIDENDS + SPLIT + DIVIDEND)

COUNT_DELISTING = "To count them, compound each into the return of the stock's last priced day."

# SAS writes its codes with a point: .B.
_NO_VALUE = re.compile(r"\.?[A-Za-z]")
_RATIO = re.compile(r"(\d+(?:\.\d+)?)[ -]?(?::|/|for)[ -]?([1-9]\d*(?:\.\d+)?)")


@dataclass(frozen=True)
class Actions:
    """The name of a price column, and the columns beside it as dates by tickers, by name."""

    price: str
    beside: dict[str, pd.DataFrame]

    @property
    def is_raw(self) -> bool:
        """Whether the price's name leaves no doubt that it is as traded."""
        return columns.key(self.price) in columns.RAW

    def find(self, wanted: tuple[str, ...]) -> str | None:
        """The name of the most preferred of the ``wanted`` columns, if there is one."""
        found = columns.find(list(self.beside), wanted)
        return None if found is None else list(self.beside)[found]


def action_columns(fields: list[str]) -> list[int]:
    """The positions among ``fields`` of the columns by which a raw price would be adjusted."""
    returns = columns.find(fields, RETURN)
    splits = columns.find(fields, RUNNING_SPLITS + SPLIT)
    dividends = columns.find(fields, RUNNING_DIVIDENDS + DIVIDEND)
    is_whole = splits is not None and columns.key(fields[splits]) in WHOLE_FACTOR
    # CRSP repeats a day's row for each payment, and its returns have them all.
    if is_whole or (returns is not None and columns.key(fields[returns]) in ("ret", "dlyret")):
        dividends = None
    return [column for column in (returns, splits, dividends) if column is not None]


def parse_actions(table: Table, wanted: list[int]) -> np.ndarray:
    """The ``wanted`` columns as floats. 3:2 is 1.5, and a letter is a code for no value."""
    body = table.body.copy(deep=False)
    for column in wanted:
        if body[column].dtype.kind not in "fiu":
            codes, texts = table.distinct(column)
            body[column] = np.array([_action(text) for text in texts], dtype=object)[codes]
    return parse_numbers(replace(table, body=body), wanted, percent=True)


def _action(text: str) -> str | float:
    if ratio := _RATIO.fullmatch(text):
        return float(ratio[1]) / float(ratio[2])
    return "" if _NO_VALUE.fullmatch(text) else text
