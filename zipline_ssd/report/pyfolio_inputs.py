"""A run in the shapes that pyfolio's own tear sheets take."""

from typing import Any

import pandas as pd
from pyfolio.txn import make_transaction_frame

from zipline_ssd.report.run import Run, read_run
from zipline_ssd.report.sectors import latest_sectors


def to_pyfolio(perf: pd.DataFrame) -> dict[str, Any]:
    """The arguments for ``pyfolio.create_full_tear_sheet(**to_pyfolio(perf))``.

    Parameters
    ----------
    perf
        zipline's results for an algorithm with a ``Rebalancer``. It is not changed.

    Returns
    -------
    dict
        ``returns``, ``benchmark_rets``, ``positions``, ``transactions`` and ``sector_mappings``.
        Dates are in UTC and start on the second session; stocks are named by ticker. pyfolio takes
        one sector a stock, so it gets the first that the stock had when last chosen. The last three
        are None for a run with no trades, and the mappings also for a run with no sectors.
        pyfolio's year is always 252 returns, which misstates annual figures on 24/5 and 24/7.

    Raises
    ------
    DataError
        If ``perf`` is not such a frame.
    """
    run = read_run(perf)
    arguments = {
        "returns": run.returns.tz_localize("UTC"),
        "benchmark_rets": run.benchmark.tz_localize("UTC").rename(run.facts["benchmark"]),
        "positions": None,
        "transactions": None,
        "sector_mappings": None,
    }
    if not run.traded:
        return arguments
    holdings = run.positions
    positions = holdings.values.rename(columns=_not_cash).assign(cash=run.days["ending_cash"])
    arguments["positions"] = positions.iloc[1:].tz_localize("UTC").rename_axis(columns="sid")
    arguments["transactions"] = _transactions(run)
    sectors = latest_sectors(run)
    if any(sectors.values()):
        arguments["sector_mappings"] = {
            _not_cash(ticker): _not_cash((sectors.get(ticker) or ["No sector"])[0])
            for ticker in holdings.tickers.values()
        }
    return arguments


def _transactions(run: Run) -> pd.DataFrame:
    def named(transaction: dict[str, Any], session: pd.Timestamp) -> dict[str, Any]:
        # pyfolio matches trades to positions by UTC date, which on some exchanges is not the day's.
        on_the_day = transaction["dt"].date() == session.date()
        return transaction | {
            "sid": _not_cash(run.positions.tickers[transaction["sid"].sid]),
            "dt": transaction["dt"] if on_the_day else session.tz_localize("UTC"),
        }

    days = run.days["transactions"].items()
    renamed = pd.Series([[named(each, day) for each in made] for day, made in days], dtype=object)
    return make_transaction_frame(renamed).tz_localize("UTC")


def _not_cash(name: str) -> str:
    """pyfolio takes any column called ``cash`` for the cash balance."""
    return "cash (name)" if name == "cash" else name
