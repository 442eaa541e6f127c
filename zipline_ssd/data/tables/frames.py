"""What a user passes from Python in place of a file, as the table that the file would hold."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd
from pandas.api import types

from zipline_ssd.data.tables.cells import cell_text
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.roles import AMOUNTS, SURE_CLOSE, key, role_called
from zipline_ssd.errors import DataError

# What the values of a Series are, whatever its name.
_VALUES = {
    **{"prices": "close", "benchmarks": "close", "volumes": "volume", "risk_free": "rate"},
    **{"sectors": "sector", "membership": "member", "subsets": "benchmark"},
    **{"index_weights": "weight", "signal": "score", "holdings": "shares"},
}


def as_frame(table: str, given: Any, tickers: Collection[str] = ()) -> pd.DataFrame:
    """``given`` as a DataFrame whose index, unless it numbers the rows, is named for its role.

    The prices' ``tickers`` show which way round a table of sectors is.
    """
    if isinstance(given, Mapping):
        given = _of_mapping(table, dict(given))
    elif table == "risk_free" and types.is_number(given):
        given = pd.Series({pd.Timestamp("1800-01-01"): given})
    elif table == "membership" and types.is_list_like(given) and not hasattr(given, "axes"):
        given = pd.Series(list(given), dtype=object)
        if given.map(types.is_list_like).any():
            raise DataError("membership is a list of rows. Give a DataFrame of ticker, start, end.")
    if not isinstance(given, pd.Series | pd.DataFrame):
        raise DataError(f"{table} is a {type(given).__name__}. Give a pandas DataFrame or Series.")
    if given.empty and table != "holdings":
        raise DataError(f"{table} is empty. Give its rows.")
    if table == "sectors":
        given = _by_ticker(given, tickers)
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


def _of_mapping(table: str, given: dict) -> pd.Series | pd.DataFrame:
    if any(isinstance(each, pd.DataFrame) for each in given.values()):
        return pd.concat(given, axis=1)
    if not any(isinstance(each, pd.Series | Mapping) for each in given.values()):
        return pd.Series(given)
    frame = pd.DataFrame(given)
    return frame.T if table == "subsets" or _role(table, frame.columns, True) else frame


def _by_ticker(sectors: pd.Series | pd.DataFrame, tickers: Collection[str]) -> Any:
    """Sectors by ticker, if they came as each sector's tickers, as flags or in dates by tickers."""
    if isinstance(sectors, pd.Series):
        each = sectors.explode()
        is_reversed = each.isin(tickers).any() and not each.index.isin(tickers).any()
        return (
            pd.Series(each.index, each.array) if each.index.nlevels == 1 and is_reversed else each
        )
    if sectors.index.isin(tickers).any() and sectors.isin([0, 1]).all(axis=None):
        rows, columns = sectors.to_numpy(bool).nonzero()
        return pd.Series(sectors.columns[columns], sectors.index[rows])
    is_wide = isinstance(sectors.index, pd.DatetimeIndex) and sectors.columns.isin(tickers).any()
    return sectors.unstack().dropna() if is_wide else sectors


def _header(table: str, values: pd.Series) -> str:
    name = values.name if isinstance(values.name, str) else ""
    if table in ("prices", "benchmarks") and values.index.nlevels == 1:
        is_symbol = name and key(name) not in SURE_CLOSE
        return name if is_symbol else "market" if table == "benchmarks" else "stock"
    if table == "subsets" and values.dtype.kind in "fi":
        return name if name in ("lower", "upper") else "target"
    if table == "membership" and not values.isin([0, 1]).all():
        return "ticker"
    # These names say what the numbers are, or in what unit.
    is_amount = table == "index_weights" and role_called(table, name) in AMOUNTS
    is_rate = table == "risk_free" and values.index.nlevels == 1
    return name if name and (is_amount or is_rate) else _VALUES[table]


def _levels(frame: pd.DataFrame) -> list[pd.Index]:
    return [frame.index[:1].get_level_values(level) for level in range(frame.index.nlevels)]


def _role(table: str, labels: pd.Index, may_number_rows: bool) -> str | None:
    is_dated = isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated or (table != "holdings" and any(readings(cell_text(k), False) for k in labels)):
        return "date"
    return None if may_number_rows else "subset" if table == "subsets" else "ticker"
