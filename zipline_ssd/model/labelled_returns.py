"""Checks that turn users' labelled returns into arrays."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of


def returns_array(returns: pd.DataFrame) -> np.ndarray:
    """The table as finite floats, scenarios by assets."""
    if not isinstance(returns, pd.DataFrame):
        raise DataError(
            f"returns must be a DataFrame of scenarios by assets, not {type(returns).__name__}. "
            "Wrap it in pandas.DataFrame, with tickers as its columns."
        )
    if returns.empty:
        raise DataError(
            f"returns has {len(returns)} scenarios and {returns.shape[1]} assets. "
            "Give at least one of each."
        )
    _require_unique(returns.columns, "returns has more than one column for")
    _require_unique(returns.index, "returns has more than one row for")
    try:
        values = returns.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        values = None
    if values is None or any(dtype.kind in "mM" for dtype in set(returns.dtypes)):
        text = returns.columns.difference(returns.select_dtypes("number").columns, sort=False)
        raise DataError(
            f"returns holds values that are not numbers, in {some_of(text)}. Convert those "
            "columns with pandas.to_numeric, and keep dates in the index."
        )
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise DataError(
            f"The return of {returns.columns[column]} on {_label(returns.index[row])} is "
            f"{_name_of(values[row, column])} ({(~np.isfinite(values)).sum()} such in all). "
            "Drop that asset or that date; pct_change() leaves NaN in its first row."
        )
    return values


def benchmark_array(benchmark: pd.Series, scenarios: pd.Index, owner: str) -> np.ndarray:
    """A benchmark's returns in the order of ``scenarios``; ``owner`` names it in errors."""
    if not isinstance(benchmark, pd.Series):
        raise DataError(
            f"{owner} must be a pandas Series of its index's returns, on the dates of returns, "
            f"not {type(benchmark).__name__}."
        )
    if not benchmark.index.equals(scenarios):
        _require_unique(benchmark.index, f"{owner} has more than one return for")
        # Plain sets, because pandas will not compare naive dates with those in a time zone.
        theirs, ours = set(benchmark.index), set(scenarios)
        missing = [_label(date) for date in scenarios if date not in theirs]
        extra = [_label(date) for date in benchmark.index if date not in ours]
        if missing or extra:
            fault = f"lacks {some_of(missing)}" if missing else f"also has {some_of(extra)}"
            raise DataError(
                f"{owner} is not on the dates of returns: it {fault}. Give both the same dates "
                "and time zone, for example with benchmark.loc[returns.index]."
            )
        benchmark = benchmark.reindex(scenarios)
    try:
        values = benchmark.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(
            f"{owner} holds values that are not numbers. Convert it with pandas.to_numeric."
        ) from None
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values))[0]
        raise DataError(
            f"{owner} is {_name_of(values[row])} on {_label(scenarios[row])}. Supply that return, "
            "or drop the date from the benchmark and from returns."
        )
    return values


def asset_positions(
    assets: Sequence[Hashable], position_of: dict[Hashable, int], owner: str
) -> np.ndarray:
    """Column numbers of ``assets``, ascending."""
    unknown = [asset for asset in assets if asset not in position_of]
    if unknown:
        raise DataError(
            f"{owner} names unknown tickers: {some_of(unknown)}. Add their columns to returns, "
            "or take them out of the subset."
        )
    return np.sort([position_of[asset] for asset in assets])


def _require_unique(labels: pd.Index, complaint: str) -> None:
    if not labels.is_unique:
        repeated = [_label(label) for label in labels[labels.duplicated()].unique()]
        raise DataError(f"{complaint} {some_of(repeated)}. Keep one of each.")


def _label(label: Hashable) -> str:
    return str(label).removesuffix(" 00:00:00")


def _name_of(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"
