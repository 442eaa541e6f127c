"""What a user passes from Python in place of a file, as the table that the file would hold."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from pandas.api import types

from zipline_ssd.data.tables.cells import cell_text
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.errors import DataError

# What the values of a Series are, whatever its name.
_VALUES = {
    **{"prices": "close", "benchmarks": "close", "volumes": "volume", "risk_free": "rate"},
    **{"sectors": "sector", "membership": "member", "subsets": "benchmark"},
    **{"index_weights": "weight", "signal": "score", "holdings": "shares"},
}


def as_frame(table: str, given: Any) -> pd.DataFrame:
    """``given`` as a DataFrame whose index, unless it numbers the rows, is named for its role."""
    if isinstance(given, Mapping):
        is_nested = any(isinstance(each, pd.Series | Mapping) for each in given.values())
        given = pd.DataFrame(dict(given)) if is_nested else pd.Series(dict(given))
        given = given.T if is_nested and table == "subsets" else given
    elif table == "risk_free" and types.is_number(given):
        given = pd.Series({pd.Timestamp("1800-01-01"): given})
    elif table == "membership" and types.is_list_like(given) and not hasattr(given, "axes"):
        given = pd.Series(list(given), dtype=object)
    if not isinstance(given, pd.Series | pd.DataFrame):
        raise DataError(f"{table} is a {type(given).__name__}. Give a pandas DataFrame or Series.")
    if given.empty and table != "holdings":
        raise DataError(f"{table} is empty. Give its rows.")
    if isinstance(given, pd.Series):
        if table == "membership" and given.index.nlevels == 1 and given.isin([0, 1]).all():
            given = pd.Series(given.index[given.astype(bool)])
        given = given.explode().infer_objects().to_frame(_header(table, given))
        # A Series is by date, by ticker or by both, whatever its index is called.
        is_list = "ticker" in given
        roles = [_role(table, labels, is_list) for labels in _levels(given)]
        return given.rename_axis(roles)
    roles = [_role(table, labels, labels.dtype.kind == "i") for labels in _levels(given)]
    unused = [None if role in given.columns else role for role in roles]
    return given.rename_axis([a or b for a, b in zip(given.index.names, unused, strict=True)])


def _header(table: str, values: pd.Series) -> str:
    name = values.name if isinstance(values.name, str) else ""
    if table in ("prices", "benchmarks") and values.index.nlevels == 1:
        return name or ("market" if table == "benchmarks" else "stock")
    if table == "subsets" and values.dtype.kind in "fi":
        return name if name in ("lower", "upper") else "target"
    if table == "membership" and not values.isin([0, 1]).all():
        return "ticker"
    # These names say what the numbers are, or in what unit.
    is_kept = table == "risk_free" or (table == "index_weights" and name in ("factor", "shares"))
    return name if name and is_kept and values.index.nlevels == 1 else _VALUES[table]


def _levels(frame: pd.DataFrame) -> list[pd.Index]:
    return [frame.index[:1].get_level_values(level) for level in range(frame.index.nlevels)]


def _role(table: str, labels: pd.Index, may_number_rows: bool) -> str | None:
    is_dated = isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated or (table != "holdings" and any(readings(cell_text(k), False) for k in labels)):
        return "date"
    return None if may_number_rows else "subset" if table == "subsets" else "ticker"
