"""Adjusting raw closes by the columns beside them, and never a second time.

Returns, where they differ from the changes of the close, are the truth. Else the first of these
that speaks says whether a stock's splits and dividends are applied:

1. The user, or the column's name, says that the close is raw: all are.
2. The stock's close jumps at its splits: all are. It does not: its splits are not.
3. The closes fall on the ex-days: the dividends are. They do not: they are not.
4. Nothing shows: they are, as a guess; unless something showed that the splits were not to be.

Everything is in logarithms, as dates by tickers. A *step* is what must be added to the change of
price since the last close to make it the holder's return.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.numerals import parse_numbers
from zipline_ssd.data.tables.plan import Plan
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

# The roles that adjust a close. Of each kind the first that a file has is read.
RETURNS = ("total_return", "price_return", "previous_close", "percent_change")
SPLITS = ("adjustment_factor", "cumulative_split", "split")
DIVIDENDS = ("cumulative_dividend", "dividend")

COUNT_DELISTING = "To count them, compound each into the return of the stock's last priced day."

# A split of 7-for-6 or more shows in a raw close, and no day's move hides one of 3-for-2.
VISIBLE_SPLIT, _UNMISTAKABLE = 0.15, 0.4
# A return covers the days without a price before it, but not a long absence from the file.
_LONGEST_GAP = np.timedelta64(15, "D")
# Too few to judge a column of returns by.
_FEW_DAYS = 20
# Odds of 7 to 1 for a column; and of 1,000 to 1 for a stock to differ from its column.
_LIKELY, _CERTAIN = 2, 7
# SAS writes its codes with a point: .B.
_NO_VALUE = re.compile(r"\.?[A-Za-z]")
_RATIO = re.compile(r"(\d+(?:\.\d+)?)[ -]?(?::|/|for)[ -]?([1-9]\d*(?:\.\d+)?)")


@dataclass(frozen=True)
class Actions:
    """The plan of a close that may be raw, its role there, and what is beside it, by role."""

    plan: Plan
    close: str
    beside: dict[str, pd.DataFrame]

    def first(self, roles: tuple[str, ...]) -> str:
        """The one of ``roles`` that is beside the close; empty if none is."""
        return next((role for role in roles if role in self.beside), "")


def parse_actions(table: Table, wanted: list[int]) -> np.ndarray:
    """The ``wanted`` columns as floats. 3:2 is 1.5, and a letter is a code for no value."""

    def action(text: str) -> str | float:
        if ratio := _RATIO.fullmatch(text):
            return float(ratio[1]) / float(ratio[2])
        return "" if _NO_VALUE.fullmatch(text) else text

    body = table.body.copy(deep=False)
    for column in wanted:
        if body[column].dtype.kind not in "fiu":
            codes, texts = table.distinct(column)
            body[column] = np.array([action(text) for text in texts], dtype=object)[codes]
    return parse_numbers(replace(table, body=body), wanted, percent=True)


@dataclass(frozen=True)
class _Closes:
    """Prices, the row of the close before each, and the change since then."""

    prices: pd.DataFrame
    before: np.ndarray
    change: np.ndarray

    @classmethod
    def of(cls, prices: pd.DataFrame) -> "_Closes":
        values = prices.to_numpy()
        rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
        before = np.maximum.accumulate(np.vstack([rows[:1], rows[:-1]]))
        change = np.log(values / np.take_along_axis(values, before, 0))
        change[0] = np.nan
        return cls(prices, before, change)

    def gathered(self, daily: np.ndarray) -> np.ndarray:
        """The sum of ``daily`` since the close before; 0 where there is no change of price."""
        total = np.nancumsum(daily, axis=0)
        return np.where(np.isnan(self.change), 0, total - np.take_along_axis(total, self.before, 0))


def adjust(
    origin: ReadContext, prices: pd.DataFrame, actions: Actions
) -> tuple[np.ndarray, np.ndarray] | None:
    """What to multiply prices and volumes by, or None. Each ticker's last price stays as it is."""
    closes, plan = _Closes.of(prices), actions.plan
    is_stated = origin.options.adjusted == "false"
    is_raw = is_stated or actions.close == "raw_close"
    splits, dividends = _splits(closes, actions), _dividends(closes, actions)
    implied = _implied(origin, closes, actions, is_raw)
    if "total_return" in actions.beside and implied is not None:
        dividends = np.zeros_like(dividends)
    elif actions.first(RETURNS[2:]) and implied is not None:
        implied[(splits != 0) | (dividends != 0)] = np.nan
    jumps = _jumps(closes.change, splits)

    if is_raw:
        # A close is called raw as well if it lacks only its dividends.
        by_split = is_stated | ~((jumps < 0) & (np.abs(splits) > _UNMISTAKABLE))
        by_dividend = np.ones(prices.shape[1], dtype=bool)
    elif plan.vendor.usually_adjusted and jumps.sum() <= 0:
        origin.tell("Its closes are adjusted already.")
        return None
    else:
        is_followed = "total_return" in actions.beside and implied is None
        by_split, by_dividend = _judge(closes.change, splits, dividends, jumps, is_followed)

    split_role, dividend_role = actions.first(SPLITS), actions.first(DIVIDENDS)
    applied = {split_role: splits * by_split, dividend_role: dividends * by_dividend}
    # A split that the close plainly has in it needs a word only if the close is called raw.
    doubtful = splits * ~by_split * (is_raw | (jumps == 0))
    skipped = {dividend_role: dividends * ~by_dividend, split_role: doubtful}
    if implied is not None:
        returns = np.where(np.isnan(implied), splits * by_split, implied)
        applied = {actions.first(RETURNS): returns, dividend_role: dividends * by_dividend}
        skipped.pop(split_role)
    used = [plan.name(role) for role, steps in applied.items() if steps.any()]
    _report(origin, actions, prices.columns, used, skipped)
    if not used:
        return None
    steps = np.sum(list(applied.values()), axis=0)
    return _back_from_the_end(steps), 1 / _back_from_the_end(splits * by_split)


def _jumps(change: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """At each split: 1 if the close plainly jumps by it, -1 if it plainly does not, or else 0."""
    size = np.abs(splits)
    jumped, stayed = np.abs(change + splits) < size / 2, np.abs(change) < size / 4
    return np.where(size > VISIBLE_SPLIT, jumped.astype(int) - stayed, 0)


def _judge(
    change: np.ndarray, splits: np.ndarray, dividends: np.ndarray, jumps: np.ndarray, followed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Which splits to apply, and whose dividends, where nobody has said that the close is raw.

    ``followed`` says that total returns follow the close, which then lacks nothing.
    """
    at_splits = np.sign(jumps.sum(axis=0))
    # A running factor's small steps are dividends too.
    small = dividends + np.where(np.abs(splits) > VISIBLE_SPLIT, 0, splits)
    on_ex_days = _falls(np.where(np.abs(splits) > VISIBLE_SPLIT, np.nan, change), small)
    lacking = np.select(
        [at_splits > 0, followed, on_ex_days != 0], [True, False, on_ex_days > 0], at_splits == 0
    )
    split_lacking = lacking & (at_splits >= 0)
    return np.where(jumps == 0, split_lacking, jumps > 0), lacking


def _falls(change: np.ndarray, paid: np.ndarray) -> np.ndarray:
    """For each ticker: 1 if closes fall by what is ``paid``, -1 if not, 0 if noise hides it."""
    known = np.isfinite(change)
    quiet = known & (paid == 0)
    days = quiet.sum(axis=0)
    noise = np.where(quiet, change**2, 0).sum(axis=0) / days.clip(1) + 0.002**2
    # The logarithm of the odds that the closes fell by the payments, and not by nothing.
    odds = np.where(known & (days > 2), -paid * (change + paid / 2), 0).sum(axis=0) / noise
    of_column = np.sign(odds.sum()) * (abs(odds.sum()) > _LIKELY)
    return np.where(np.abs(odds) > _CERTAIN, np.sign(odds), of_column)


def _report(
    origin: ReadContext,
    actions: Actions,
    tickers: pd.Index,
    used: list[str],
    skipped: dict[str, np.ndarray],
) -> None:
    price, said = actions.plan.name(actions.close), []
    if used and origin.options.adjusted:
        origin.tell(f"{price} was adjusted by {' and '.join(used)}; each last price is as written.")
    elif not used:
        origin.tell(f"{price} was read as it is: nothing beside it was applied.")
    else:
        said.append(
            f"{price} was taken to be raw, and adjusted by {' and '.join(used)}; each last price "
            f"is as written. To read the column as it is: {origin.how_to_set('adjusted', True)}"
        )
    for role, steps in skipped.items():
        if steps.any():
            rename = f", rename {price} to raw_close" * (role in DIVIDENDS)
            said.append(
                f"The column {actions.plan.name(role)} was not applied to "
                f"{some_of(tickers[steps.any(axis=0)])}, since {price} seems adjusted already. If "
                f"it is not{rename}{'; or, to apply every split too' * bool(rename)}: "
                + origin.how_to_set("adjusted", False)
            )
    if said:
        origin.warn(" ".join(said), "adjustment-guessed")


def _back_from_the_end(steps: np.ndarray) -> np.ndarray:
    total = np.cumsum(steps, axis=0)
    return np.exp(total - total[-1])


def _logs(actions: Actions, role: str) -> np.ndarray:
    """Each day's own factor, whether the column has those or their running product."""
    factors = actions.beside[role]
    logs = np.log(factors.where(factors > 0))
    # A running product does not leave 1 for a single day.
    off, on = logs.to_numpy() == 0, np.abs(logs.to_numpy()) > 0
    is_daily = (off[:-2] & on[1:-1] & off[2:]).any() and not (on[1:] & on[:-1]).any()
    return (logs if role == "split" or is_daily else logs.ffill().diff()).to_numpy()


def _splits(closes: _Closes, actions: Actions) -> np.ndarray:
    if not (role := actions.first(SPLITS)):
        return np.zeros_like(closes.change)
    steps = closes.gathered(_logs(actions, role))
    # Some vendors write 2 for a two-for-one split, and others 0.5.
    direction = (_jumps(closes.change, steps) > 0).sum() - (_jumps(closes.change, -steps) > 0).sum()
    # Nobody merges 11 shares into 10, so a fall at such a factor shows a split written backwards.
    is_backwards = steps.min() > -VISIBLE_SPLIT and np.nansum(steps * closes.change) > 0
    if not direction and (role != "split" or is_backwards):
        direction = steps.sum()
    return -steps if direction < 0 else steps


def _dividends(closes: _Closes, actions: Actions) -> np.ndarray:
    if not (role := actions.first(DIVIDENDS)):
        return np.zeros_like(closes.change)
    if role == "cumulative_dividend":
        return closes.gathered(_logs(actions, role))
    paid = closes.gathered(actions.beside[role].clip(lower=0).to_numpy())
    return np.nan_to_num(np.log1p(paid / closes.prices.to_numpy()))


def _implied(
    origin: ReadContext, closes: _Closes, actions: Actions, is_raw: bool
) -> np.ndarray | None:
    """The steps that a column of returns implies, NaN where it has none; None if none is needed."""
    if not (role := actions.first(RETURNS)):
        return None
    days, prices = closes.prices.index.to_numpy(), closes.prices.to_numpy()
    written, name = actions.beside[role].to_numpy(), actions.plan.name(role)
    is_quoted = role in RETURNS[2:]
    if role == "previous_close":
        written = prices / np.where(written > 0, written, np.nan) - 1
    # Below -1 they are codes for no value.
    lost = closes.prices.bfill().isna().to_numpy() & (written >= -1) & (written != 0)
    if lost.any() and not is_quoted:
        names = some_of(closes.prices.columns[lost.any(axis=0)])
        origin.warn(
            f"Returns after the last price, as on delisting, were not applied: {names}. "
            + COUNT_DELISTING
        )
    if not is_quoted:
        written = np.where(days[:, None] - days[closes.before] > _LONGEST_GAP, np.nan, written)
    # Fractions, percentages or logarithms. CRSP's codes for no value, such as -99, drop out.
    with np.errstate(invalid="ignore", divide="ignore"):
        readings = (np.log1p(written), np.log1p(written / 100), written)
    compared = np.isfinite(readings[0] + closes.change)
    if not compared.any():
        return None
    # A day on which nothing moves fits every reading.
    moved = compared & (written != 0)
    compared = moved if moved.any() else compared

    def misfit(logs: np.ndarray) -> float:
        share = 0.8 if is_quoted and compared.sum() >= _FEW_DAYS else 0.5
        return float(np.quantile(np.abs(logs - closes.change)[compared], share, method="lower"))

    logs = min(readings, key=lambda logs: round(misfit(logs), 6))
    if misfit(logs) > 0.001 and is_raw and compared.sum() < _FEW_DAYS:
        logs = readings[0]
    elif misfit(logs) > 0.001:
        origin.warn(
            f"The column {name} does not follow the changes of {actions.plan.name(actions.close)} "
            "from day to day, and was not applied.",
            "unused-column",
        )
        return None
    steps = np.where(np.isfinite(logs), logs - closes.change, np.nan)
    rounding = 0.0001 if is_raw or role == "previous_close" else 0.0006 + 0.01 / prices
    if is_quoted:
        steps = _without_missing_days(origin, closes, np.where(np.abs(steps) > rounding, steps, 0))
    return steps if (np.abs(steps) > rounding).any() else None


def _without_missing_days(origin: ReadContext, closes: _Closes, steps: np.ndarray) -> np.ndarray:
    """``steps``, but for those that may be only the move of a day that the file lacks."""
    days = closes.prices.index.to_numpy().astype("datetime64[D]")
    rows, columns = np.nonzero(steps)
    skipped = np.busday_count(days[closes.before[rows, columns]], days[rows]) > 1
    doubtful = skipped & (np.abs(steps[rows, columns]) < VISIBLE_SPLIT)
    if doubtful.any() and origin.options.adjusted != "false":
        rows, columns = rows[doubtful], columns[doubtful]
        steps[rows, columns] = 0
        cases = some_of(map("{} on {}".format, closes.prices.columns[columns], days[rows]))
        origin.warn(
            f"After a weekday without a row, the day's change is not from the close before: "
            f"{cases}. A row was taken to be missing. If it was a holiday, and a dividend: "
            + origin.how_to_set("adjusted", False),
            "adjustment-guessed",
        )
    return steps
