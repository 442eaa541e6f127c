"""How many returns make a year."""

import numpy as np
import pandas as pd

# The convention for exchanges, whatever their own holidays.
EXCHANGE_YEAR = 252

_WITHOUT_HOLIDAYS = {"24/5": 261, "24/7": 365}
# Weekly, fortnightly, monthly, quarterly, half-yearly and yearly.
_COARSE_YEARS = np.array([52, 26, 12, 4, 2, 1])


def sessions_a_year(calendar: str) -> int:
    """The length of a year on an ``exchange_calendars`` calendar."""
    return _WITHOUT_HOLIDAYS.get(calendar, EXCHANGE_YEAR)


def returns_a_year(dates: pd.Index) -> int:
    """The length of a year, from the spacing of ``dates``. Other labels count as sessions."""
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3 or dates.hasnans:
        return EXCHANGE_YEAR
    days = np.median(np.diff(np.sort(dates.tz_localize(None).to_numpy())) / np.timedelta64(1, "D"))
    if days >= 5:
        return int(_COARSE_YEARS[np.abs(np.log(_COARSE_YEARS * days / 365.25)).argmin()])
    return sessions_a_year("24/7") if dates.dayofweek.nunique() == 7 else EXCHANGE_YEAR
