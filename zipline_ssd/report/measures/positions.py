"""What a run held and traded, stock by stock, from zipline's positions and transactions."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.report.measures.run import Run


@dataclass(frozen=True, eq=False)
class Positions:
    """Amounts of money, sessions by tickers.

    Attributes
    ----------
    tickers
        The name of each sid that was traded or held, as the user spelt it.
    values
        The positions at each close, as zipline booked them.
    carried
        What was carried from each close into the next session. Same-close fills count at the close
        whose prices they got, although zipline books them a day later.
    gains
        Each session's change in value, less what was bought. Commission and cash dividends go to
        zipline's cash, and are not in it.
    bought
        Purchases less sales, on the sessions that zipline booked them.
    traded
        By session alone: purchases plus sales, leaving out the cashing of delisted stocks.
    """

    tickers: dict[int, str]
    values: pd.DataFrame
    carried: pd.DataFrame
    gains: pd.DataFrame
    bought: pd.DataFrame
    traded: pd.Series


def read_positions(run: Run) -> Positions:
    """Follow each stock through ``run`` in money, which splits leave unchanged."""
    held, held_rows = _flattened(run.days["positions"])
    trades, trade_rows = _flattened(run.days["transactions"])
    assets = [entry["sid"] for entry in (*held, *trades)]
    sids, first, columns = np.unique(
        np.array([asset.sid for asset in assets], dtype=int), return_index=True, return_inverse=True
    )
    tickers = _tickers(
        run, {int(sid): assets[place] for sid, place in zip(sids, first, strict=True)}
    )
    held_columns, trade_columns = np.split(columns, [len(held)])

    values, ordered, cashed = np.zeros((3, len(run.sessions), len(tickers)))
    values[held_rows, held_columns] = [each["amount"] * each["last_sale_price"] for each in held]
    paid = np.array([each["amount"] * each["price"] for each in trades])
    # A transaction without an order is zipline's cashing of a delisted stock.
    by_order = np.array([each["order_id"] is not None for each in trades], dtype=bool)
    np.add.at(ordered, (trade_rows, trade_columns), paid * by_order)
    np.add.at(cashed, (trade_rows, trade_columns), paid * ~by_order)
    traded = np.bincount(trade_rows, np.abs(paid) * by_order, len(run.sessions))

    carried = values.copy()
    if run.same_close:
        # A stock that was sold out leaves nothing, even if a dividend lowered the price it got.
        kept = (values[1:] != 0) | (cashed[1:] != 0)
        carried[:-1] = np.where(kept, values[:-1] + ordered[1:], 0.0)
    bought = ordered + cashed
    gains = np.diff(values, axis=0, prepend=0.0) - bought

    def framed(table: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(table, run.sessions, list(tickers.values()))

    return Positions(
        tickers=tickers,
        values=framed(values),
        carried=framed(carried),
        gains=framed(gains),
        bought=framed(bought),
        traded=pd.Series(traded, run.sessions, dtype=float),
    )


def turnover(run: Run, holdings: Positions) -> float:
    """Half of all that was traded, as a share of the portfolio, but for purchases from cash."""
    invested = holdings.values.any(axis=1).shift(fill_value=False)
    shares = holdings.traded / run.days["portfolio_value"].shift()
    return float(shares[invested].sum() / 2)


def income(run: Run, holdings: Positions) -> pd.Series:
    """Each session's cash that no trade explains, such as dividends."""
    unexplained = run.days["ending_cash"].diff() + holdings.bought.sum(axis=1) + run.commissions
    return unexplained.fillna(0.0)


def other_income(run: Run, holdings: Positions) -> float:
    """All of ``income``, summed as shares of the portfolio."""
    return float((income(run, holdings) / run.days["portfolio_value"].shift()).sum())


def held_weights(run: Run, holdings: Positions) -> pd.DataFrame:
    """What was carried from each close, as shares of the portfolio."""
    return holdings.carried.div(run.days["portfolio_value"], axis=0)


def _flattened(column: pd.Series) -> tuple[list[dict[str, Any]], np.ndarray]:
    """The entries of a column that holds a list on each session, and the row of each."""
    rows = np.repeat(np.arange(len(column)), list(map(len, column)))
    return list(chain.from_iterable(column)), rows


def _tickers(run: Run, assets: dict[int, Any]) -> dict[int, str]:
    chosen = {sid: name for each in run.decisions.values() for name, sid in each["sids"].items()}
    tickers, taken = {}, set(chosen.values())
    for sid, asset in assets.items():
        # A stock that no decision chose came from the algorithm's own order, or as a dividend.
        own = f"{asset.symbol} ({sid})" if asset.symbol in taken else asset.symbol
        tickers[sid] = chosen.get(sid, own)
        taken.add(tickers[sid])
    return tickers
