"""Headers of several rows: which has the tickers, and which the fields."""

from collections.abc import Collection

from zipline_ssd.data.tables import roles
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.headers import Header

_UNITS = frozenset({"usd", "eur", "gbp", "jpy", "chf", "cad", "shares", ""})
_ATTRIBUTES = ("currency", "ccy", "unit", "units", "datatype", "field", "frequency")


def field_and_ticker_rows(
    header: Header, main: int, wanted: Collection[str], dates: Collection[int]
) -> tuple[int, int] | None:
    """The row of fields and the row of tickers, if each ticker has a field that is ``wanted``."""
    rows, date = header.rows, header.date
    higher = sorted(range(main - 2, -1, -1), key=lambda row: not _is_labelled(rows[row], date))
    neighbours = [row for row in (main + 1, main - 1, *higher) if 0 <= row < len(rows)]
    for fields, tickers in [pair for row in neighbours for pair in ((main, row), (row, main))]:
        field_row, ticker_row = filled_pair(rows[fields], rows[tickers], dates)
        pairs = [(roles.key(f), t) for f, t in zip(field_row, ticker_row, strict=True) if f or t]
        priced = {ticker for key, ticker in pairs if key in wanted}
        if not pairs or len(set(pairs)) < len(pairs) or priced != {t for _, t in pairs}:
            continue
        keys = set(map(roles.key, priced))
        if "" in priced or keys <= _UNITS or (keys <= roles.SURE_CLOSE and tickers > fields):
            continue
        if any(key in roles.TICKER or readings(ticker, False) for key, ticker in pairs):
            continue
        labelled = _is_labelled(rows[tickers], date) and abs(fields - tickers) == 1
        described = fields - tickers == 2 and _describes_fields(rows[fields - 1], dates)
        # One name above a single stock's fields is more likely a title than its ticker.
        if len(priced) > 1 or tickers > fields or labelled or described or main != header.main:
            return fields, tickers
    return None


def filled_pair(
    fields: list[str], tickers: list[str], dates: Collection[int]
) -> tuple[list[str], list[str]]:
    """Two header rows with each merged cell's text repeated, and nothing over dates and gaps."""
    filled: tuple[list[str], list[str]] = ([], [])
    for position, texts in enumerate(zip(fields, tickers, strict=True)):
        is_gap = position in dates or not any(texts)
        for row, text in zip(filled, texts, strict=True):
            merged = row[-1] if row else ""
            row.append("" if is_gap else merged if roles.is_unnamed(text) else text)
    return filled


def _is_labelled(row: list[str], date: int) -> bool:
    return roles.key(row[date]) in roles.TICKER


def _describes_fields(row: list[str], dates: Collection[int]) -> bool:
    """Whether a header row only says what the fields are, as Last Price does above PX_LAST."""
    keys = {roles.key(text) for position, text in enumerate(row) if position not in dates}
    return not keys.isdisjoint(roles.SURE_CLOSE) and not any(row[date] for date in dates)


def naming_row(header: Header, main: int) -> int:
    """``main``; or, if it says the same of many columns, the row that tells them apart."""
    rows, date = header.rows, header.date
    names = [[text for k, text in enumerate(row) if text and k != date] for row in rows]
    own = names[main]
    is_attribute = roles.key(rows[main][date]) in _ATTRIBUTES
    is_title = any(len(below) > len(own) for below in names[main + 1 :])
    repeats = bool(own) and 2 * len(set(own)) <= len(own)
    if repeats and roles.key(own[0]) in roles.FIELDS - set(roles.ANY_CLOSE):
        return main
    if not (is_attribute or is_title or repeats):
        return main
    telling = [
        row
        for row, texts in enumerate(names)
        if row != main and len(set(texts)) == len(texts) > len(own) / 2
    ]

    def merit(row: int) -> tuple[bool, int, int]:
        return _is_labelled(rows[row], date), len(names[row]), -abs(row - main)

    return max(telling, key=merit, default=main)
