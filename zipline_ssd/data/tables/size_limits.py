"""The most that the readers accept. Each is checked before the work that it guards."""

import numpy as np

from zipline_ssd.data.tables.context import ReadContext

MAX_TICKERS = 50_000
MAX_YEARS = 100
MAX_PRICES = 400_000_000
MAX_FILE_BYTES = 8_000_000_000
# A ticker may take several columns, and a price several cells: its date, ticker and volume.
MAX_COLUMNS = 200_000
MAX_CELLS = 1_600_000_000
MAX_WORKBOOK_BYTES = 1_000_000_000
MAX_WORKBOOK_CELLS = 30_000_000


def enforce(origin: ReadContext, count: float, limit: int, what: str) -> None:
    """Refuse ``count`` of ``what`` if it is past ``limit``."""
    if count > limit:
        raise origin.error(
            f"{count:,.0f} {what} is past the limit of {limit:,}. Keep only the tickers, dates "
            "and columns that you need."
        )


def enforce_panel(origin: ReadContext, days: np.ndarray, tickers: int) -> None:
    """Refuse a table of ``days`` by ``tickers`` that is too large, before it is laid out."""
    enforce(origin, tickers, MAX_TICKERS, "tickers")
    first, last = (day.astype("datetime64[D]") for day in (days.min(), days.max()))
    years = (last - first).astype(int) / 365.25
    if years > MAX_YEARS:
        raise origin.error(
            f"the dates run from {first} to {last}, past the limit of {MAX_YEARS} years. Look for "
            "a mistyped year, or shorten the data."
        )
    # Sparse dates grow to every session once they are put on a calendar.
    enforce(origin, max(len(days), 252 * years) * tickers, MAX_PRICES, "prices (days x tickers)")
