"""The index_weights table, from a file or a folder of them, to the weights on each date."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.calendar_fit import listed_days
from zipline_ssd.data.folder.constituents.stock_lists import (
    Matrix,
    as_priced,
    dated_tickers,
    file_date,
    only_stocks,
    open_list,
    read_each_file,
    report_future,
    report_other_dates,
    report_rivals,
    stock_columns,
    told_apart,
    with_prices,
)
from zipline_ssd.data.indices import closes_on, rows_on
from zipline_ssd.data.market import MAX_GAP, MOST_UNPRICED
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import settle_date_order
from zipline_ssd.data.tables.detection import date_columns, in_proportion, is_whole
from zipline_ssd.data.tables.numerals import amounts_in, numbers_among, parse_numbers
from zipline_ssd.data.tables.roles import AMOUNTS
from zipline_ssd.data.tables.table import Table, by_date, merge_repeats
from zipline_ssd.text import counted, some_of

_HINDSIGHT = "index-weights-with-hindsight"
_DATE_THEM = "Give dated weights from the first price on."
# A fund may be short this share of itself in one stock, as it is around a spin-off.
_SLIGHT = 0.005


class WeightRows(NamedTuple):
    """``date, ticker, amount, sector`` for each stock held, priced or not.

    ``date`` is NaT if the table has none, and ``sector`` empty. The amounts are ``factors`` if they
    multiply prices, as share counts do; otherwise they are weights, in any unit.
    """

    rows: pd.DataFrame
    factors: bool

    def history(self, days: pd.DatetimeIndex) -> pd.DataFrame | None:
        """The rows that bear on ``days``, if they can stand in for membership and sectors."""
        dates = self.rows["date"]
        return self.since(days[0]) if dates.nunique() > 1 and dates.min() <= days[-1] else None

    def since(self, day: pd.Timestamp) -> pd.DataFrame:
        """The rows that are in force on ``day`` or later."""
        dates = self.rows["date"]
        return self.rows[~(dates < dates[dates <= day].max())]


def read_index_weights(origin: ReadContext, tickers: pd.Index) -> WeightRows:
    """Read weights, market values or factors, under the spellings of the priced ``tickers``."""
    parts = read_each_file(origin, lambda file, others: _read_file(file, tickers, others))
    factors = parts[0][1]["is_factor"].any()
    for file, part in parts:
        if part.empty:
            raise file.error("it gives no stock more than 0. Fill it in, or remove the file.")
        if part["is_factor"].any() != factors:
            raise file.error(
                "some files in this folder give weights, and others only shares or factors. Give "
                "weights or market values in all."
            )
    rows = _each_date_once(parts)[["date", "ticker", "amount", "sector"]]
    names = as_priced(origin, rows["ticker"], tickers)
    rows["ticker"] = names.map({n: n if n in tickers else n.upper() for n in names.unique()})
    for name in rows["ticker"][rows.duplicated(["date", "ticker"])][:1]:
        raise origin.error(f"it lists {name} twice, in different spellings. Keep one row.")
    return WeightRows(rows, bool(factors))


def place_weights(
    origin: ReadContext, stated: WeightRows, prices: pd.DataFrame
) -> pd.DataFrame | pd.Series:
    """``Market.index_weights``: constant factors, or the dates that bear on ``prices``."""
    sessions = prices.index
    rows = stated.since(sessions[0])
    is_dated = rows["date"].notna().any()
    report_future(origin, rows["date"], sessions)
    if stated.factors:
        priced = rows[with_prices(origin, rows["ticker"], prices.columns)]
        if not is_dated:
            return pd.Series(priced["amount"].to_numpy(), priced["ticker"].to_numpy()).sort_index()
    if not is_dated:
        rows = rows.assign(date=sessions[-1])
        origin.warn(
            f"It has no date, so its weights are those of the last close, {sessions[-1].date()}. "
            "No earlier decision uses them, and an index built from them has hindsight. Add a "
            "column date; or, if its numbers multiply the prices, name them factor."
        )
    amounts = rows.pivot(index="date", columns="ticker", values="amount")
    amounts = amounts.rename_axis(index=None, columns=None)
    if stated.factors:
        amounts = amounts * closes_on(prices, amounts.index).reindex(columns=amounts.columns)
    amounts = amounts.dropna(axis=1, how="all").dropna(how="all")
    if amounts.empty:
        first = sessions[0].date()
        raise origin.error(f"no stock that it holds from {first} on has prices. Add them.")
    weights = amounts.div(amounts.sum(axis=1), axis=0).fillna(0.0)
    if is_dated:
        _report_dates(origin, weights, sessions)
    if not stated.factors:
        _report_unpriced(origin, weights, prices)
    return weights


def report_hindsight(
    origin: ReadContext, weights: pd.DataFrame | pd.Series, sessions: pd.DatetimeIndex, built: bool
) -> None:
    """Note where factors, or indices that were ``built``, know what was not yet known."""
    if isinstance(weights, pd.Series):
        case = "The index's factors are the same on every date"
        advice = f"If they are today's share counts, they carry hindsight. {_DATE_THEM}"
        origin.warn(f"{case}. {advice}", _HINDSIGHT)
    elif built and weights.index[0] > sessions[0]:
        known = weights.index[0].date()
        case = f"Before {known}, the built indices carry that day's weights backward"
        advice = f"That is hindsight, in the benchmark and in lookback windows. {_DATE_THEM}"
        origin.warn(f"{case}. {advice}", _HINDSIGHT, first=str(sessions[0].date()), last=str(known))


def _each_date_once(parts: list[tuple[ReadContext, pd.DataFrame]]) -> pd.DataFrame:
    seen: dict[pd.Timestamp, tuple[ReadContext, pd.DataFrame]] = {}
    for file, part in parts:
        for day, rows in part.groupby("date", dropna=False):
            other, earlier = seen.setdefault(day, (file, rows))
            if other is file:
                continue
            name = other.path.name if other.path else ""
            if not np.array_equal(rows[["ticker", "amount"]], earlier[["ticker", "amount"]]):
                raise file.error(f"it and {name} both give {day:%Y-%m-%d}, and differ. Keep one.")
            file.tell(f"It repeats {name}, and was counted once.")
    return pd.concat([rows for _, rows in seen.values()], ignore_index=True)


def _read_file(origin: ReadContext, tickers: pd.Index, others: list[str]) -> pd.DataFrame:
    whole = open_list(origin, ("ticker", "weight"), tickers, numbers=AMOUNTS)
    if isinstance(whole, Matrix):
        return _from_matrix(whole.table, whole.days, stock_columns(whole, tickers, others))
    table, plan = told_apart(only_stocks(whole, set(tickers), others), tickers), whole.plan
    if table.body.empty:
        raise origin.error("it lists no stocks. Export it again, or remove it.")
    rows = _dated_rows(table)
    _plan_amounts(table, rows["date"].to_numpy())
    plan.tell(origin)

    rows = _with_amounts(table, rows)
    rows["sector"] = table.texts(plan.columns["sector"]) if "sector" in plan.columns else ""
    if len(empty := rows["ticker"][rows["amount"].isna()].unique()):
        origin.warn(f"Rows without a number were left out: {some_of(empty)}.", tickers=(*empty,))
    partial = len(whole.body) > len(table.body)
    return _checked(origin, _without_repeats(table, rows), "weight" in plan.columns, partial)


def _from_matrix(table: Table, days: np.ndarray, named: list[int]) -> pd.DataFrame:
    values = parse_numbers(table, named, percent=True, counts=named)
    days, values = by_date(table, days, values, [table.header[k] for k in named])
    row, column = np.nonzero(np.nan_to_num(values))
    names = np.array(table.header, dtype=object)[named][column]
    rows = {"date": days[row], "ticker": names, "amount": values[row, column], "sector": ""}
    # Nothing says whether these are weights or market values, so only their totals can.
    stated = pd.DataFrame(rows, np.zeros(len(row), dtype=int))
    return _checked(table.origin, stated.assign(is_factor=False), None, partial=True)


def _dated_rows(table: Table) -> pd.DataFrame:
    """`dated_tickers`, with the dates of a column, or else the file's own."""
    plan = table.plan
    day = None if "date" in plan.columns else file_date(table)
    repeated = table.texts(plan.columns["ticker"]).duplicated().mean() > 0.25
    if day is None and plan.is_open("date") and len(table.body) > 1:
        dated = date_columns(table, plan.spare)
        if len(dated) == 1 and len(table.distinct(dated[0])[1]) == 1:
            plan.guess(table.origin, "date", dated[0], "every row has that one date")
            settle_date_order(table, dated)
    if day is None or repeated:
        report_other_dates(table, "date", refuse=repeated)
    return dated_tickers(table, day)


def _without_repeats(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each date and ticker. In a fund's file of one day, those that differ are lots."""
    codes, written = pd.factorize(rows["ticker"])
    if written.str.upper().nunique() == len(rows):
        return rows
    groups = rows.groupby(["date", pd.factorize(written.str.upper())[0][codes]], dropna=False)
    if groups.ngroups == len(rows):
        return rows
    keys, amounts, columns = groups.ngroup().to_numpy(), rows["amount"], table.plan.columns
    lots = "name" in columns and "date" not in columns and not rows["is_factor"].any()
    if lots and (differ := groups["amount"].transform("nunique") > 1).any():
        names = some_of(rows["ticker"][differ].unique())
        table.origin.warn(f"Rows that share a ticker were added up: {names}.")
        kept = ~(differ & (groups.cumcount() > 0)).to_numpy()
        amounts = amounts.mask(differ, groups["amount"].transform("sum"))[kept]
        table, rows, keys = table.rows(kept), rows[kept], keys[kept]
    firsts = rows.iloc[np.unique(keys, return_index=True)[1]]

    def describe(key: object, _: int) -> str:
        day, ticker = firsts[["date", "ticker"]].to_numpy()[key]
        return ticker if pd.isna(day) else f"{ticker} on {day:%Y-%m-%d}"

    _, merged = merge_repeats(table, keys, amounts.to_numpy()[:, None], describe)
    return firsts.assign(amount=merged)


def _plan_amounts(table: Table, days: np.ndarray) -> None:
    """Leave in the plan only those of the `AMOUNTS` that are read, and warn of their rivals."""
    origin, plan, groups = table.origin, table.plan, days.view(np.int64)
    given = [role for role in AMOUNTS if role in plan.columns]
    role = next(filter(plan.is_stated, given), given[0])
    if given == ["factor", "shares"] and not plan.is_stated(role):
        problem = "either of two columns could be what multiplies the prices. Say which."
        raise plan.question(origin, problem, factor=plan.having(given))
    numbers = numbers_among(table, plan.having([role, "value"]))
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
    currencies = table.distinct(plan.columns["currency"])[1] if "currency" in plan.columns else []
    if role in ("value", "shares") and len(currencies) > 1:
        origin.warn(
            f"Its rows are in {some_of(currencies)}, and nothing was converted. Unless the "
            "amounts are in one currency, give weights."
        )
    if plan.is_stated(role) or own is None:
        return
    telling = {"weight": "weight|float|factor", "value": "weight|float|factor|%"}.get(role, ".")
    rivals = [k for k in plan.spare if k == factor or re.search(telling, table.header[k].lower())]
    others = numbers_among(table, set(rivals) - set(date_columns(table, rivals)))
    report_rivals(table, role, [k for k in others if not in_proportion(own, others[k], groups)])


def _with_amounts(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """``rows`` with ``amount``, and ``is_factor`` for one that multiplies a price.

    Market values that stand in for weights have the ``scale`` that turns them into those.
    """
    columns, days = table.plan.columns, rows["date"].to_numpy()
    role = next(role for role in ("value", *AMOUNTS) if role in columns)
    read = table.plan.having([role, "price"])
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
    rows = rows.assign(amount=amounts, is_factor=factors)
    if role == "value" and "weight" in columns:
        codes = np.unique(days, return_inverse=True)[1]
        weights = np.nan_to_num(amounts_in(table, columns["weight"], quietly=True))
        totals = np.bincount(codes, np.nan_to_num(amounts))
        rows["scale"] = (np.bincount(codes, weights) / np.where(totals, totals, np.nan))[codes]
    return rows


def _checked(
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
    codes, days = pd.factorize(rows["date"], use_na_sentinel=False)
    totals = np.bincount(codes, amounts.clip(0))
    when = ["" if pd.isna(day) else f" on {day:%Y-%m-%d}" for day in days]

    def refuse(row: int, problem: str) -> Exception:
        stated = f"{amounts[row]:.10g} for {rows['ticker'].iloc[row]}{when[codes[row]]}"
        return origin.error(f"{stated} {problem}", rows.index[row] or None)

    for row in np.flatnonzero(amounts < -_SLIGHT * totals[codes])[:1]:
        raise refuse(int(row), "is negative. Correct it, or remove the row.")
    if len(short := rows["ticker"][amounts < 0].unique()):
        text = f"Slightly negative weights were left out: {some_of(short)}."
        origin.warn(text, tickers=(*short,))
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
        # Or it is a percentage among fractions, as one that has lost its sign is.
        broken |= ~whole & (most > 5) & (rest < 1) & (others > 1)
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
    for column in plan.having(["index"]) + plan.spare:
        names = table.texts(column).to_numpy()
        each = pd.Series(weights).groupby([days, names]).agg(["sum", "size"])
        # A lone row is no index: pandas numbers its rows in a column of that name.
        whole = each.index[is_whole(each["sum"].to_numpy(), 0.05) & (each["size"] > 1)]
        if whole.get_level_values(0).has_duplicates and 2 * len(whole) > len(each):
            name, indices = table.header[column], list(whole.unique(1))
            raise table.origin.error(
                f"it has the weights of several indices, under {name}: {some_of(indices)}. Keep "
                "the rows of one.",
                lines={"index_weights.rows": {name: indices}},
            )


def _report_dates(origin: ReadContext, weights: pd.DataFrame, sessions: pd.DatetimeIndex) -> None:
    first, last = weights.index[[0, -1]].date
    when = f"{counted(len(weights), 'date')} from {first} to {last}" if first < last else first
    origin.tell(f"It gives weights on {when}, which drift with the prices.")
    if weights.index[0] > sessions[-1]:
        origin.tell("That is after the last close, so no decision uses them yet.")
    sizes = (weights > 0).sum(axis=1)
    if len(short := sizes.index[sizes < sizes.shift() / 2]):
        origin.warn(
            f"It lists under half as many stocks as on the date before, on {listed_days(short)}. "
            "The list may be cut short, or be another index's."
        )


def _report_unpriced(origin: ReadContext, weights: pd.DataFrame, prices: pd.DataFrame) -> None:
    rows = rows_on(prices.index, weights.index)
    closes = prices.ffill(limit=MAX_GAP).iloc[rows].reindex(columns=weights.columns)
    lacking = weights * np.isnan(closes.to_numpy())
    shares = lacking.sum(axis=1)
    if not shares.any():
        return
    day = shares.idxmax()
    worst = lacking.loc[day].sort_values(ascending=False)
    names = some_of(worst.index[worst > 0])
    case = f"At most {shares[day]:.1%} of the index has no price, on {day.date()} ({names})"
    text = f"{case}. The other weights are rescaled. Add the prices, or spell the tickers alike."
    if len(over := np.flatnonzero(shares > MOST_UNPRICED)):
        ends = weights.index[1:].append(prices.index[-1:])
        span = {"first": str(weights.index[over[0]].date()), "last": str(ends[over[-1]].date())}
        origin.warn(text, "index-weight-without-prices", size=float(shares[day]), **span)
    else:
        origin.tell(text)
