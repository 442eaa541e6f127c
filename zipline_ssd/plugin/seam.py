"""The only use of zipline's private attributes: faster routes to the same daily values.

If zipline's insides are not as expected, nothing is changed, and the run takes the public route
to the same results.
"""

import sqlite3
from functools import cache
from inspect import signature
from typing import Any

import zipline
from zipline.assets import Equity

from zipline_ssd.errors import SsdError

_ADJUSTMENTS = ("splits", "mergers", "dividends", "dividend_payouts", "stock_dividend_payouts")
# The releases that are known to run without a reader of adjustments.
_KNOWN_RELEASES = "3.2."


def unknown_zipline(how: str) -> SsdError:
    """The error for a release of zipline on which a patch of ours would give wrong numbers."""
    return SsdError(
        f"zipline {zipline.__version__} {how}, so the results would be wrong. Upgrade zipline-ssd, "
        'or run: pip install "zipline-reloaded==3.2.*"'
    )


def speed_up_closes(data_portal: Any) -> bool:
    """Serve closes from an array in memory. Returns whether that was possible.

    Valuing the holdings takes most of a plain run. For each position on each day zipline finds the
    session again and decompresses a block of bars to read one number.
    """
    try:
        reader = data_portal._pricing_readers["daily"]._readers[Equity]
        closes = reader._spot_cols["close"] = reader._table["close"][:]
        firsts, lasts, offsets = reader._first_rows, reader._last_rows, reader._calendar_offsets
        sessions, public_route = reader.sessions, data_portal.get_scalar_asset_spot_value
    except (AttributeError, KeyError, TypeError):
        return False
    if list(signature(public_route).parameters) != ["asset", "field", "dt", "data_frequency"]:
        return False
    minute, number = None, -1
    agrees: dict[int, bool] = {}

    @cache
    def place_of(asset: Equity) -> tuple[int, range]:
        """Session number n is in row ``n + shift``. Gives shift, and the numbers it serves."""
        if (sid := asset.sid) not in firsts:
            return 0, range(0)
        shift = firsts[sid] - offsets[sid]
        begin, end = sessions.searchsorted([asset.start_date, asset.end_date], "right")
        return shift, range(max(begin, offsets[sid]), min(end, lasts[sid] - shift + 1))

    def in_memory(asset: Equity, dt: Any) -> float:
        nonlocal minute, number
        if dt is not minute:
            session = data_portal.trading_calendar.minute_to_session(dt)
            minute, number = dt, sessions.get_loc(session) if session in sessions else -1
        shift, served = place_of(asset)
        return closes.item(number + shift) * 0.001 if served.start <= number < served.stop else 0.0

    def spot_value(asset: Any, field: str, dt: Any, data_frequency: str) -> Any:
        if field in ("price", "close") and data_frequency == "daily" and type(asset) is Equity:
            if agrees.get(asset.sid) and (close := in_memory(asset, dt)):
                return close
            # The same names may come to mean something else, so each stock's first is compared.
            if asset.sid not in agrees:
                try:
                    if close := in_memory(asset, dt):
                        agrees[asset.sid] = close == public_route(asset, field, dt, data_frequency)
                except (AttributeError, LookupError, TypeError):
                    agrees[asset.sid] = False
        return public_route(asset, field, dt, data_frequency)

    data_portal.get_scalar_asset_spot_value = spot_value
    return True


def skip_empty_adjustments(data_portal: Any) -> bool:
    """Spare zipline three queries a day on a bundle that has no splits or dividends, as ours."""
    if not zipline.__version__.startswith(_KNOWN_RELEASES):
        return False
    try:
        database = data_portal._adjustment_reader.conn
        empty = not any(database.execute(f"SELECT 1 FROM {t}").fetchone() for t in _ADJUSTMENTS)
    except (AttributeError, sqlite3.Error):
        return False
    if empty:
        data_portal._adjustment_reader = None
    return empty
