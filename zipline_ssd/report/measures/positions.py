"""What a run held and traded, stock by stock, from zipline's positions and transactions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.report.measures.run import Run


@dataclass(frozen=True, eq=False)
class Holdings:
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


def read_holdings(run: Run) -> Holdings:
    """Follow each stock through ``run`` in money, which splits leave unchanged."""
    tickers = _tickers(run)
    column = {sid: place for place, sid in enumerate(tickers)}
    values, ordered, cashed = np.zeros((3, len(run.sessions), len(tickers)))
    traded = np.zeros(len(run.sessions))
    for row, positions in enumerate(run.days["positions"]):
        for position in positions:
            worth = position["amount"] * position["last_sale_price"]
            values[row, column[position["sid"].sid]] = worth
    for row, transactions in enumerate(run.days["transactions"]):
        for transaction in transactions:
            place, paid = (
                column[transaction["sid"].sid],
                transaction["amount"] * transaction["price"],
            )
            if transaction["order_id"] is None:  # zipline cashed a delisted stock.
                cashed[row, place] += paid
            else:
                ordered[row, place] += paid
                traded[row] += abs(paid)

    carried = values.copy()
    if run.same_close:
        # A stock that was sold out leaves nothing, even if a dividend lowered the price it got.
        kept = (values[1:] != 0) | (cashed[1:] != 0)
        carried[:-1] = np.where(kept, values[:-1] + ordered[1:], 0.0)
    bought = ordered + cashed
    gains = np.diff(values, axis=0, prepend=0.0) - bought

    def framed(table: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(table, run.sessions, list(tickers.values()))

    return Holdings(
        tickers=tickers,
        values=framed(values),
        carried=framed(carried),
        gains=framed(gains),
        bought=framed(bought),
        traded=pd.Series(traded, run.sessions),
    )


def turnover(run: Run, holdings: Holdings) -> float:
    """Half of all that was traded, as a share of the portfolio, but for purchases from cash."""
    invested = holdings.values.any(axis=1).shift(fill_value=False)
    shares = holdings.traded / run.days["portfolio_value"].shift()
    return float(shares[invested].sum() / 2)


def income(run: Run, holdings: Holdings) -> pd.Series:
    """Each session's cash that no trade explains, such as dividends."""
    unexplained = run.days["ending_cash"].diff() + holdings.bought.sum(axis=1) + run.commissions
    return unexplained.fillna(0.0)


def other_income(run: Run, holdings: Holdings) -> float:
    """All of ``income``, summed as shares of the portfolio."""
    return float((income(run, holdings) / run.days["portfolio_value"].shift()).sum())


def held_weights(run: Run, holdings: Holdings) -> pd.DataFrame:
    """What was carried from each close, as shares of the portfolio."""
    return holdings.carried.div(run.days["portfolio_value"], axis=0)


def _tickers(run: Run) -> dict[int, str]:
    chosen = {sid: name for each in run.decisions.values() for name, sid in each["sids"].items()}
    assets: dict[int, Any] = {
        entry["sid"].sid: entry["sid"]
        for column in ("positions", "transactions")
        for entries in run.days[column]
        for entry in entries
    }
    tickers, taken = {}, set(chosen.values())
    for sid, asset in sorted(assets.items()):
        # A stock that no decision chose came from the algorithm's own order, or as a dividend.
        own = f"{asset.symbol} ({sid})" if asset.symbol in taken else asset.symbol
        tickers[sid] = chosen.get(sid, own)
        taken.add(tickers[sid])
    return tickers
