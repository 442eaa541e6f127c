"""Other exchanges' days, and data that is not daily."""

import pandas as pd
import pytest

from tests.data.helpers import read_aloud, warnings_of, write_folder
from tests.markets import small_market
from zipline_ssd import DataError
from zipline_ssd.data.calendars import sessions_between

PRICES = small_market().prices.dropna(axis=1).iloc[:, :3].set_axis(["A", "B", "SPY"], axis=1)


def test_the_message_names_the_exchange_even_if_a_day_is_missing(tmp_path):
    days = sessions_between("BVMF", pd.Timestamp("2022-01-03"), pd.Timestamp("2022-08-31"))
    prices = pd.DataFrame({"A": range(1, len(days) + 1)}, days).drop(days[30])
    with pytest.raises(DataError, match='calendar = "BVMF"'):
        read_aloud(write_folder(tmp_path, prices=prices))


@pytest.mark.parametrize("step", [5, 21])
def test_an_index_that_is_not_daily_is_refused(tmp_path, step):
    write_folder(tmp_path, prices=PRICES[["A", "B"]], benchmarks=PRICES[["SPY"]][::step])
    with pytest.raises(DataError, match=rf"benchmarks\.csv: SPY is not daily.*every {step} "):
        read_aloud(tmp_path)


def test_a_weekly_stock_and_a_filled_weekly_index_are_named(tmp_path):
    weekly = PRICES[::5].reindex(PRICES.index)
    prices = PRICES.assign(B=weekly["B"], SPY=weekly["SPY"].ffill())
    told = warnings_of(read_aloud(write_folder(tmp_path, prices=prices)))
    assert "not daily: B (about every 5 sessions)." in told
    assert "SPY moves about every 5 sessions" in told
