import pandas as pd
import pytest

from zipline_ssd import DataError
from zipline_ssd.data.calendars import sessions_between
from zipline_ssd.strategy.schedule import backtest_sessions, decision_days, run_sessions

SESSIONS = sessions_between("XNYS", pd.Timestamp("2021-03-17"), pd.Timestamp("2021-07-30"))


@pytest.mark.parametrize(
    ("rule", "offset", "expected"),
    [
        # 31 May was a holiday. 30 July ends the run, so an order then could not fill.
        ("monthly", 0, "03-17 03-31 04-30 05-28 06-30"),
        ("monthly", 2, "03-17 04-05 05-04 06-02 07-02"),
        ("quarterly", 0, "03-17 03-31 06-30"),
        (40, 0, "03-17 05-13 07-12"),
        (40, 1, "03-17 03-18 05-14 07-13"),
    ],
)
def test_decision_days(rule, offset, expected):
    assert " ".join(decision_days(SESSIONS, rule, offset).strftime("%m-%d")) == expected


def test_a_week_ends_on_its_last_trading_day():
    days = decision_days(SESSIONS, "weekly")[:4]
    assert " ".join(days.strftime("%m-%d")) == "03-17 03-19 03-26 04-01"


def test_a_run_covers_all_it_can_and_takes_weekends_in_its_stride():
    assert run_sessions(SESSIONS, 3).equals(SESSIONS[3:])
    assert run_sessions(SESSIONS, 3, "2021-03-20", "2021-07-31").equals(SESSIONS[3:])


@pytest.mark.parametrize(
    ("lookback", "start", "end", "message"),
    [
        (3, "2021-03-19", None, "first possible date is 2021-03-22"),
        (3, None, "2021-08-02", "past the end of the data, 2021-07-30"),
        (3, "2021-06-01", "2021-05-01", "no trading day"),
        (3, "01/06/2021", None, "Write it as 2023-12-29"),
        (3, "2021-07-30", None, "needs two trading days"),
        (500, None, None, "needs 501 closes"),
    ],
)
def test_impossible_dates(lookback, start, end, message):
    with pytest.raises(DataError, match=message):
        backtest_sessions(SESSIONS, lookback, start, end)


@pytest.mark.parametrize(
    ("week", "last"),
    [("Sun Mon Tue Wed Thu", "Thu"), ("Sat Sun Mon Tue Wed", "Wed"), ("1111111", "Sun")],
)
def test_the_week_is_the_markets_own(week, last):
    sessions = pd.bdate_range("2021-03-01", periods=40, freq="C", weekmask=week)
    assert set(decision_days(sessions, "weekly")[1:].strftime("%a")) == {last}
    sessions, following = sessions[:-1], sessions[-1]
    while sessions[-1].strftime("%a") != last:
        sessions, following = sessions[:-1], sessions[-1]
    assert run_sessions(sessions, 3, end=following - pd.Timedelta(days=1)).equals(sessions[3:])
    with pytest.raises(DataError, match="past the end"):
        run_sessions(sessions, 3, end=following)
