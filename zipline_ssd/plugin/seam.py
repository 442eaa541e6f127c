"""The only use of zipline's private attributes: a faster route to the same daily closes.

Valuing the holdings takes most of a plain run. For each position on each day zipline finds the
session again and decompresses a block of bars to read one number. If zipline's insides are not as
expected, nothing is changed, and the run takes the public route to the same results.
"""

from functools import lru_cache
from typing import Any

from zipline.assets import Equity


def speed_up_closes(data_portal: Any) -> bool:
    """Serve closes from an array in memory. Returns whether that was possible."""
    try:
        reader = data_portal._pricing_readers["daily"]._readers[Equity]
        closes = reader._spot_cols["close"] = reader._table["close"][:]
        # A sid's bar for session number n is row ``n + shift``, if that is from first to last.
        rows = {
            sid: (first - reader._calendar_offsets[sid], first, reader._last_rows[sid])
            for sid, first in reader._first_rows.items()
        }
        sessions, public_route = reader.sessions, data_portal.get_scalar_asset_spot_value
    except (AttributeError, KeyError, TypeError):
        return False

    @lru_cache(maxsize=1)
    def session_of(minute: Any) -> tuple[Any, int | None]:
        session = data_portal.trading_calendar.minute_to_session(minute)
        return session, sessions.get_loc(session) if session in sessions else None

    def spot_value(asset: Any, field: str, dt: Any, data_frequency: str) -> Any:
        if field == "price" and data_frequency == "daily" and type(asset) is Equity:
            session, number = session_of(dt)
            if number is not None and asset.start_date < session <= asset.end_date:
                shift, first, last = rows.get(asset.sid, (0, 0, -1))
                if first <= number + shift <= last and (close := closes[number + shift]):
                    return close * 0.001
        return public_route(asset, field, dt, data_frequency)

    data_portal.get_scalar_asset_spot_value = spot_value
    return True
