"""The extension leaves zipline as other bundles and programs expect it."""

import pickle

import pandas as pd
from zipline import get_calendar
from zipline.utils import paths

from tests.plugin.test_calendars import MARKET, on_sessions
from tests.processes import run_python
from tests.runs import ingest

A_YEAR_LATER = """
import sys
import pandas as pd
from exchange_calendars import exchange_calendar

exchange_calendar.GLOBAL_DEFAULT_START += pd.Timedelta(days=365)
from zipline import get_calendar
from zipline_ssd import register_sample

register_sample(sys.argv[1])
assert get_calendar("XLON", start="2020-01-02").first_session.year == 2020
pd.to_pickle(get_calendar("XLON"), sys.argv[2])
"""


def test_a_calendar_that_reaches_further_back_can_be_pickled(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path))
    usual = get_calendar("XLON")
    name = ingest(on_sessions(MARKET, usual.sessions[:130], calendar="XLON"))
    later = run_python("-c", A_YEAR_LATER, name, tmp_path / "calendar.pickle")
    assert later.returncode == 0, later.stderr
    calendar = pickle.loads((tmp_path / "calendar.pickle").read_bytes())
    assert type(calendar) is type(usual)
    pd.testing.assert_index_equal(calendar.sessions[:130], usual.sessions[:130])


def test_ziplines_test_for_hidden_files_is_as_it_was():
    import zipline_ssd.extension  # noqa: F401

    assert [paths.hidden(name) for name in ("notes.csv", ".cache")] == [False, True]
