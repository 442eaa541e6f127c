"""A backtest without zipline: the same decisions and fills, with fractional shares."""

from dataclasses import dataclass

import pandas as pd

from zipline_ssd.data.market import DateLike, Market, check_market
from zipline_ssd.report.statistics import paper_statistics
from zipline_ssd.research.replays.book import Trial, replay_together
from zipline_ssd.strategy.schedule import index_returns
from zipline_ssd.strategy.settings import Settings, as_settings
from zipline_ssd.strategy.settings_limits import OwnConstraints, as_constraints
from zipline_ssd.text import counted
from zipline_ssd.year import sessions_a_year


@dataclass(frozen=True, eq=False)
class Replay:
    """A finished replay.

    Attributes
    ----------
    returns
        The strategy's daily returns, from the day after the first decision.
    benchmark
        The market index's returns on the same days.
    weights
        The chosen weights, decision dates by tickers; all 0 where a decision failed.
    decisions
        By decision date: ``status`` (optimal, feasible, relaxed or failed), ``objective``,
        ``turnover``, ``notes`` (that decision's warnings; one that recurs is given once), and
        ``forecast_tracking_error`` and ``active_share``, NaN where they were not worked out.
        With a signal, ``scored`` is the number of eligible stocks that had a score.
    statistics
        The paper's six statistics, in the rows ``strategy`` and ``benchmark``.
    """

    returns: pd.Series
    benchmark: pd.Series
    weights: pd.DataFrame
    decisions: pd.DataFrame
    statistics: pd.DataFrame

    def _repr_html_(self) -> str:
        first, last = self.decisions.index[0], self.returns.index[-1]
        statuses = self.decisions["status"].value_counts()
        warned = int((self.decisions["notes"] != "").sum())
        return (
            f"<p>Replay from {first:%Y-%m-%d} to {last:%Y-%m-%d}; "
            f"{counted(len(self.decisions), 'decision')}: "
            f"{', '.join(f'{count} {status}' for status, count in statuses.items())}; "
            f"{warned} with notes</p>{self.statistics.to_html(float_format='%.2f')}"
        )


def replay(
    market: Market,
    settings: Settings | None = None,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    offset: int = 0,
    constraints: OwnConstraints | None = None,
) -> Replay:
    """Backtest without zipline. The result is zipline's, up to its rounding of shares and prices.

    Parameters
    ----------
    market
        From :func:`read_market` or :func:`sample_market`.
    settings
        The defaults, if not given.
    start, end
        By default, the first date with enough history and the last of the data.
    offset
        Shifts the schedule by this many trading days; the first decision stays. With a decision
        every n days, the second is then ``offset`` modulo n days after the first.
    constraints
        A function of the CVXPY weights and their tickers, returning convex constraints.
    """
    check_market(market)
    trial = Trial(as_settings(settings), offset, constraints=as_constraints(constraints))
    (book,) = replay_together(market, [trial], start, end)
    if book.error:
        raise book.error
    returns, index = book.returns(), index_returns(market, book.sessions)
    decisions = pd.DataFrame(book.decisions).set_index("date")
    weights = pd.DataFrame(book.chosen, decisions.index, market.prices.columns)
    year = sessions_a_year(market.calendar)
    rows = {"strategy": returns, "benchmark": index}
    statistics = {name: paper_statistics(row, market.risk_free, year) for name, row in rows.items()}
    return Replay(
        returns, index, weights.loc[:, weights.any()], decisions, pd.DataFrame(statistics).T
    )
