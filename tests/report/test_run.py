import pandas as pd
import pytest

from tests.report.cases import with_facts
from zipline_ssd import DataError
from zipline_ssd.report.run import read_run


def test_returns_start_on_the_second_session_and_the_indexs_are_exact(perf, market):
    run = read_run(perf)
    assert run.sessions.equals(market.sessions[20:])
    assert (1 + run.returns).prod() == pytest.approx(perf["portfolio_value"].iloc[-1] / 1e7)
    # The run includes the early close after Thanksgiving.
    assert run.benchmark.tolist() == pytest.approx(market.benchmark.pct_change().iloc[21:].tolist())


@pytest.mark.parametrize("hours", [-20, 3])
def test_sessions_survive_a_close_on_another_utc_date(perf, market, hours):
    elsewhere = perf.set_axis(perf.index + pd.Timedelta(hours=hours))
    assert read_run(elsewhere).sessions.equals(market.sessions[20:])


def test_commissions_are_what_zipline_took_from_the_cash(costly_perf):
    paid = costly_perf["transactions"].map(lambda day: sum(t["amount"] * t["price"] for t in day))
    taken = -costly_perf["capital_used"] - paid
    assert taken.sum() > 1e4
    assert read_run(costly_perf).commissions.tolist() == pytest.approx(taken.tolist(), abs=1e-5)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda perf: perf["returns"], "A Series is not the results"),
        (lambda perf: perf.drop(columns="ssd_run"), "not the results of a zipline-ssd run"),
        (lambda perf: perf.iloc[:0], "not the results of a zipline-ssd run"),
        (lambda perf: perf.astype({"ssd_run": str}), "not the results of a zipline-ssd run"),
        (lambda perf: with_facts(perf, format=99), "format 99.* Upgrade"),
        (lambda perf: perf.drop(columns="positions"), "lack the columns positions"),
        (lambda perf: perf.iloc[:1], "one session"),
        (lambda perf: perf.iloc[10:], "not every day of one run"),
        (lambda perf: perf.iloc[::2], "not every day of one run"),
        (lambda perf: perf.reset_index(), "not every day of one run"),
        (lambda perf: perf.assign(ssd_decision=perf["ssd_decision"].ffill()), "repeat an earlier"),
        (lambda perf: perf.assign(ssd_benchmark_return=float("nan")), "has no return on 2023"),
    ],
)
def test_other_frames_are_refused(perf, spoil, message):
    with pytest.raises(DataError, match=message):
        read_run(spoil(perf))
