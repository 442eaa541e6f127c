"""What the index_weights table states, set against the prices."""

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.calendar_fit import listed_days
from zipline_ssd.data.folder.constituents.fund_files import with_prices
from zipline_ssd.data.folder.constituents.index_weights import WeightRows
from zipline_ssd.data.indices import closes_on, rows_on
from zipline_ssd.data.market import MAX_GAP, MOST_UNPRICED
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.text import counted, some_of

_HINDSIGHT = "index-weights-with-hindsight"
_DATE_THEM = "Give dated weights from the first price on."


def place_weights(
    origin: Origin, stated: WeightRows, prices: pd.DataFrame
) -> pd.DataFrame | pd.Series:
    """``Market.index_weights``: constant factors, or the dates that bear on ``prices``."""
    sessions = prices.index
    rows, dates = stated.since(sessions[0]), stated.dates
    if stated.factors:
        priced = rows[with_prices(origin, rows["ticker"], prices.columns)]
        if dates.empty:
            return pd.Series(priced["amount"].to_numpy(), priced["ticker"].to_numpy()).sort_index()
    if dates.empty:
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
        raise origin.error(
            f"no stock that it holds from {sessions[0].date()} on has prices. Add them."
        )
    weights = amounts.div(amounts.sum(axis=1), axis=0).fillna(0.0)
    if len(dates):
        _report_dates(origin, weights, sessions)
    if not stated.factors:
        _report_unpriced(origin, weights, prices)
    return weights


def report_hindsight(
    origin: Origin, weights: pd.DataFrame | pd.Series, sessions: pd.DatetimeIndex, built: bool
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


def _report_dates(origin: Origin, weights: pd.DataFrame, sessions: pd.DatetimeIndex) -> None:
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


def _report_unpriced(origin: Origin, weights: pd.DataFrame, prices: pd.DataFrame) -> None:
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
    advice = "The other weights are rescaled. Add the prices, or spell the tickers alike."
    text = f"{case}. {advice}"
    over = np.flatnonzero(shares > MOST_UNPRICED)
    if not len(over):
        origin.tell(text)
        return
    ends = weights.index[1:].append(prices.index[-1:])
    first, last = str(weights.index[over[0]].date()), str(ends[over[-1]].date())
    origin.warn(
        text, "index-weight-without-prices", first=first, last=last, size=float(shares[day])
    )
