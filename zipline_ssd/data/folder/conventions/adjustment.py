"""Adjusting raw prices by the columns beside them, and never a second time.

Everything is in logarithms, as dates by tickers. A *step* is what must be added to the change of
price since the last close to make it the holder's return.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.conventions import actions as named
from zipline_ssd.data.folder.conventions.actions import Actions
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.text import some_of

# A split of this size, 7-for-6 or more, shows in a raw price.
_VISIBLE = 0.15
# A return covers the days without a price before it, but not a long absence from the file.
_LONGEST_GAP = np.timedelta64(15, "D")
# Too few to judge a column by.
_FEW_DAYS = 20
# yfinance's name. Its closes are adjusted, and the column is there for information.
_BESIDE_ADJUSTED = ("stocksplits",)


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
    origin: Origin, prices: pd.DataFrame, actions: Actions
) -> tuple[np.ndarray, np.ndarray] | None:
    """What to multiply prices and volumes by, or None. Each ticker's last price stays as it is."""
    closes = _Closes.of(prices)
    split_name = actions.find(named.RUNNING_SPLITS + named.SPLIT)
    splits, shown = _splits(closes, actions, split_name)
    if actions.find(_BESIDE_ADJUSTED) and not actions.is_raw and shown.sum() <= 0:
        return None
    raw = np.where(shown == 0, _is_presumed_raw(prices, actions), shown > 0)
    jumped = np.abs(closes.change + splits) < np.abs(closes.change)
    splits = np.where(np.where(np.abs(splits) > _VISIBLE, jumped, raw), splits, 0)
    steps, used = splits, [split_name] if splits.any() else []

    return_name = actions.find(named.RETURN)
    if return_name is not None:
        _report_last_returns(origin, prices, actions.beside[return_name])
    implied = None if return_name is None else _implied(origin, closes, actions, return_name)
    if implied is not None:
        steps, used = np.where(np.isnan(implied), splits, implied), [return_name]

    dividend_name = actions.find(named.RUNNING_DIVIDENDS + named.DIVIDEND)
    if dividend_name and (implied is None or not actions.find(named.TOTAL_RETURN)):
        dividends = _dividends(closes, actions, dividend_name)
        dropped = _drop_on_ex_days(closes.change + steps, dividends)
        lacking = actions.is_raw | (shown > 0) | (raw if dropped is None else dropped)
        if dividends[:, ~lacking].any():
            origin.warn(
                f"The column {dividend_name} was not applied, since {actions.price} seems adjusted "
                f"already. If it lacks the dividends, rename {actions.price} to raw_close."
            )
        steps = steps + dividends * lacking
        used += [dividend_name] if dividends[:, lacking].any() else []
    if not used:
        return None
    origin.warn(
        f"{actions.price} was taken to be raw, and adjusted by {' and '.join(map(str, used))}; "
        "each last price is as written. To read the column as it is: "
        + origin.how_to_set("price_column", actions.price)
    )
    return _back_from_the_end(steps), 1 / _back_from_the_end(splits)


def _back_from_the_end(steps: np.ndarray) -> np.ndarray:
    total = np.cumsum(steps, axis=0)
    return np.exp(total - total[-1])


def _logs(actions: Actions, name: str) -> np.ndarray:
    """Each day's own factor, whether the column has those or their running product."""
    factors = actions.beside[name]
    logs = np.log(factors.where(factors > 0))
    is_running = columns.key(name) in named.RUNNING_SPLITS + named.RUNNING_DIVIDENDS
    return (logs.ffill().diff() if is_running else logs).to_numpy()


def _splits(closes: _Closes, actions: Actions, name: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The steps; and for each ticker, 1 if prices jump at splits, -1 if not, and 0 if unknown."""
    if name is None:
        return np.zeros_like(closes.change), np.zeros(closes.change.shape[1])
    steps = closes.gathered(_logs(actions, name))
    large = np.abs(steps) > _VISIBLE
    # Some vendors write 2 for a two-for-one split, and others 0.5.
    jumps = np.where(large & (np.abs(closes.change) > np.abs(steps) / 2), closes.change, 0)
    direction = -np.sign(jumps * steps).sum()
    if not direction and columns.key(name) in named.RUNNING_SPLITS:
        direction = steps.sum()
    steps = -steps if direction < 0 else steps
    votes = np.where(large, np.sign(np.abs(closes.change) - np.abs(closes.change + steps)), 0)
    own = np.sign(votes.sum(axis=0))
    return steps, np.where(own == 0, np.sign(own.sum()), own)


def _dividends(closes: _Closes, actions: Actions, name: str) -> np.ndarray:
    if columns.key(name) in named.RUNNING_DIVIDENDS:
        return closes.gathered(_logs(actions, name))
    paid = closes.gathered(actions.beside[name].clip(lower=0).to_numpy())
    return np.nan_to_num(np.log1p(paid / closes.prices.to_numpy()))


def _is_presumed_raw(prices: pd.DataFrame, actions: Actions) -> bool:
    """Whether prices are taken to be raw where no split shows it."""
    if actions.is_raw or actions.find(named.TOTAL_RETURN):
        return actions.is_raw
    # Splits are listed beside raw prices by zipline's own convention. And adjusted prices have
    # endless decimals, at which nobody could have traded.
    values = prices.to_numpy()
    on_ticks = 2 * (np.round(values, 4) == values).sum() > np.isfinite(values).sum()
    return bool(actions.find(named.SPLIT) or on_ticks)


def _drop_on_ex_days(change: np.ndarray, dividends: np.ndarray) -> bool | None:
    """Whether prices fall by their dividends; None if too few were paid to tell from the noise."""
    quiet = change[(dividends == 0) & np.isfinite(change)]
    weight = (dividends**2).sum()
    if len(quiet) < _FEW_DAYS or np.sqrt((quiet**2).mean()) >= 0.15 * np.sqrt(weight):
        return None
    return bool(np.nansum(change * dividends) < -weight / 2)


def _report_last_returns(origin: Origin, prices: pd.DataFrame, returns: pd.DataFrame) -> None:
    """Warn of returns that come after a stock's last price, as CRSP's do on delisting."""
    # Below -1 they are codes for no value.
    lost = prices.bfill().isna() & (returns >= -1) & (returns != 0)
    if len(tickers := prices.columns[lost.any()]):
        origin.warn(
            f"Returns after the last price, as on delisting, were not applied: {some_of(tickers)}. "
            + named.COUNT_DELISTING
        )


def _implied(origin: Origin, closes: _Closes, actions: Actions, name: str) -> np.ndarray | None:
    """The steps that a column of returns implies, NaN where it has none; None if none is needed."""
    days, prices = closes.prices.index.to_numpy(), closes.prices.to_numpy()
    written = actions.beside[name].to_numpy()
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
        return float(np.quantile(np.abs(logs - closes.change)[compared], 0.5, method="lower"))

    logs = min(readings, key=lambda logs: round(misfit(logs), 6))
    if misfit(logs) > 0.001 and actions.is_raw and compared.sum() < _FEW_DAYS:
        logs = readings[0]
    elif misfit(logs) > 0.001:
        origin.warn(
            f"The column {name} does not follow the changes of {actions.price} from day to day, "
            "and was not applied."
        )
        return None
    steps = np.where(np.isfinite(logs), logs - closes.change, np.nan)
    rounding = 0.0001 if actions.is_raw else 0.0006 + 0.01 / prices
    return steps if (np.abs(steps) > rounding).any() else None
