"""Which column of an index_weights table says how much is held, and whether that can be true."""

import re

import numpy as np
import pandas as pd

from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.detection import AMOUNTS, date_columns, in_proportion, is_whole
from zipline_ssd.data.tables.numerals import amounts_in, numbers_among
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

# A fund may be short this share of itself in one stock, as it is around a spin-off.
_SLIGHT = 0.005


def plan_amounts(table: Table, days: np.ndarray) -> None:
    """Leave in the plan only those of the `AMOUNTS` that are read, and warn of their rivals."""
    origin, plan, groups = table.origin, table.plan, days.view(np.int64)
    given = [role for role in AMOUNTS if role in plan.columns]
    role = next(filter(plan.is_stated, given), given[0])
    if given == ["factor", "shares"] and not plan.is_stated(role):
        problem = "either of two columns could be what multiplies the prices. Say which."
        raise plan.question(origin, problem, factor=[plan.columns[each] for each in given])
    numbers = numbers_among(
        table, (plan.columns[each] for each in given if each in (role, "value"))
    )
    if role == "weight" and not plan.is_stated(role) and [*numbers] == [plan.columns.get("value")]:
        # A fund writes its least weights as <0.01%, and their market values in full.
        is_bounded = any(text[:1] == "<" for text in table.distinct(plan.columns[role])[1])
        role = "value" if is_bounded else role
    own, read = numbers.get(plan.columns[role]), {role}
    if role == "shares" and not np.isnat(days[0]):
        read.add("price")
    if role == "weight" and own is not None:
        _refuse_several_indices(table, own, groups)
        # Market values have more digits, and serve if the weights are only those rounded.
        values = numbers.get(plan.columns.get("value", -1))
        if values is not None and not plan.is_stated(role) and in_proportion(own, values, groups):
            read.update(() if (np.isnan(values) > np.isnan(own)).any() else ["value"])
    factor = plan.columns.get("factor")
    plan.keep(plan.columns.keys() - {*AMOUNTS, "price", "index"} | read)
    if role != "weight" and "currency" in plan.columns:
        currencies = table.distinct(plan.columns["currency"])[1]
        if len(currencies) > 1 and role != "factor":
            origin.warn(
                f"Its rows are in {some_of(currencies)}, and nothing was converted. Unless the "
                "amounts are in one currency, give weights."
            )
    if plan.is_stated(role) or own is None:
        return
    telling = {"weight": "weight|float|factor", "value": "weight|float|factor|%"}.get(role, ".")
    rivals = [k for k in plan.spare if k == factor or re.search(telling, table.header[k].lower())]
    others = numbers_among(table, set(rivals) - set(date_columns(table, rivals)))
    if unused := [table.header[k] for k in others if not in_proportion(own, others[k], groups)]:
        origin.warn(
            f"The amounts are from {plan.name(role)}, without {some_of(sorted(unused))}. To "
            f"confirm it or to name another: {plan.overruling(origin, role, plan.columns[role])}",
            "unused-column",
        )


def read_amounts(table: Table, days: np.ndarray) -> tuple[pd.DataFrame, bool]:
    """``date, amount, scale`` by line, and whether the amounts are factors, which multiply prices.

    ``scale`` turns market values into the weights that they stand in for.
    """
    columns = table.plan.columns
    role = next(role for role in ("value", *AMOUNTS) if role in columns)
    read = [columns[each] for each in (role, "price") if each in columns]
    factors = role in ("factor", "shares") and len(read) == 1
    if factors and role == "shares" and not np.isnat(days[0]):
        table.origin.warn(
            "Its share counts were multiplied by adjusted closes, which is wrong for a stock that "
            "split later. Give weights or market values instead."
        )
    source = " times ".join(table.header[k] or f"column {k + 1}" for k in read)
    if role != "weight":
        table.origin.tell(f"Weights are from {source}{' times the prices' * factors}.")
    amounts = np.prod([amounts_in(table, column) for column in read], axis=0)
    rows = pd.DataFrame({"date": days, "amount": amounts, "scale": 1.0}, table.body.index)
    if role == "value" and "weight" in columns:
        codes = np.unique(days, return_inverse=True)[1]
        weights = np.nan_to_num(amounts_in(table, columns["weight"], quietly=True))
        totals = np.bincount(codes, np.nan_to_num(amounts))
        rows["scale"] = (np.bincount(codes, weights) / np.where(totals, totals, np.nan))[codes]
    return rows, factors


def checked_amounts(
    origin: ReadContext, rows: pd.DataFrame, are_weights: bool | None, partial: bool
) -> pd.DataFrame:
    """Those of ``rows``, which are indexed by line, that hold something.

    Parameters
    ----------
    are_weights
        They should sum to 1 or to 100 on each date. None if they may be market values.
    partial
        Cash and the like were left out, so the weights may fall short of 100%.
    """
    rows = rows[rows["amount"].fillna(0) != 0]
    amounts = (rows["amount"] * rows.get("scale", 1)).to_numpy()
    rows = rows[["date", "ticker", "amount", "sector"]]
    codes, days = pd.factorize(rows["date"], use_na_sentinel=False)
    totals = np.bincount(codes, amounts.clip(0))
    when = ["" if pd.isna(day) else f" on {day:%Y-%m-%d}" for day in days]

    def refuse(row: int, problem: str) -> Exception:
        stated = f"{amounts[row]:.10g} for {rows['ticker'].iloc[row]}{when[codes[row]]}"
        return origin.error(f"{stated} {problem}", rows.index[row] or None)

    for row in np.flatnonzero(amounts < -_SLIGHT * totals[codes])[:1]:
        raise refuse(int(row), "is negative. Correct it, or remove the row.")
    if len(short := rows["ticker"][amounts < 0].unique()):
        origin.warn(
            f"Slightly negative weights were left out: {some_of(short)}.", tickers=(*short,)
        )
    if are_weights is False or rows.empty:
        return rows[amounts > 0]

    whole = is_whole(totals, 0.1 if partial else 0.05)
    largest = pd.Series(amounts).groupby(codes).idxmax().to_numpy()
    most = amounts[largest]
    # Several rows may have one placeholder.
    doubted = np.where(whole, 1, np.bincount(codes, amounts == most[codes]))
    rest, others = totals - most * doubted, np.bincount(codes) - doubted
    # With 99 among fractions, the total passes for 100%.
    hidden = whole & (most > 90) & (rest > 0.5) & (rest < 1.1)
    if whole.any() and 2 * whole.sum() >= len(whole):
        unit = 1 if np.median(totals[whole]) < 2 else 100
        # Some dates may be in percent and others not.
        broken = (~whole & (totals > 1.5 * unit)) | (hidden & ((unit == 1) | (others > 1)))
    elif are_weights:
        # Among a few rows, 2 and 1 may be meant as proportions.
        is_telling = (others > 2) | ((others > 1) & (most > 5 * rest))
        broken = ~whole & is_telling & is_whole(rest, 0.11) & (totals > 1.5 * rest)
        broken |= ~whole & (most > 50 * rest) & is_whole(rest / 0.75, 0.4)
    else:
        broken = ~whole & (most > 50 * rest) & is_whole(rest, 0.05)
    for day in np.flatnonzero(broken)[:1]:
        raise refuse(
            largest[day],
            f"cannot be a weight: with it they sum to {totals[day]:,.6g}, and without it to "
            f"{rest[day]:,.6g}. It may stand for no value. Correct it, or remove the row.",
        )
    # Large numbers that are well spread are market values under another name.
    odd = ~whole & (whole.any() | (bool(are_weights) & ((totals < 150) | (most > 2 * rest))))
    if odd.any():
        sums = some_of((f"{totals[day]:.3g}{when[day]}" for day in np.flatnonzero(odd)), 3)
        origin.warn(
            f"The weights sum to {sums}, not to 1 or 100, and were rescaled. Stocks may be missing."
        )
    return rows[amounts > 0]


def _refuse_several_indices(table: Table, weights: np.ndarray, days: np.ndarray) -> None:
    """Refuse a table in which the weights of more than one index are whole on one date."""
    plan = table.plan
    if is_whole(np.bincount(pd.factorize(days)[0], np.nan_to_num(weights)), 0.1).all():
        return
    for column in [*([plan.columns["index"]] if "index" in plan.columns else []), *plan.spare]:
        each = (
            pd.Series(weights).groupby([days, table.texts(column).to_numpy()]).agg(["sum", "size"])
        )
        # A lone row is no index: pandas numbers its rows in a column of that name.
        whole = each.index[is_whole(each["sum"].to_numpy(), 0.05) & (each["size"] > 1)]
        if whole.get_level_values(0).has_duplicates and 2 * len(whole) > len(each):
            name, indices = table.header[column], list(whole.unique(1))
            raise table.origin.error(
                f"it has the weights of several indices, under {name}: {some_of(indices)}. Keep "
                "the rows of one.",
                lines={"index_weights.rows": {name: indices}},
            )
