"""The rows of a table of positions that are not stocks: cash, totals, options and remarks."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from zipline_ssd.data.brokers import vocabulary
from zipline_ssd.data.brokers.sections import Section
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.notes import Origin, quoted
from zipline_ssd.data.tables.numerals import is_number, lone_number
from zipline_ssd.data.tables.raw_rows import Row
from zipline_ssd.data.tables.table import TOTALS
from zipline_ssd.text import some_of

_CASH, _TOTAL, _NOT_STOCK, _REMARK = "cash", "total", "not stock", "remark"
_CASH_LABEL = re.compile(r"(?i)(?:^|[\W_])(?:cash|sweep|pending|money (?:market|account))")
# A core position, a money market fund, or a currency.
_CASH_SYMBOL = re.compile(r"(?i).*\*\*|[A-Z]{3}XX|\$?(?:USD|EUR|GBP|CAD|CHF|JPY|AUD|HKD)")
_CASH_DESCRIPTION = re.compile(r"(?i)money (?:market|mkt)|\bsweep\b|\bdeposit\b|^cash$")
_CASH_CLASS = re.compile("(?i)cash|money")
_TOTAL_LABEL = re.compile(r"(?i)\b(?:sub|grand)?totals?\b")
_DERIVATIVE_CLASS = re.compile(r"(?i)option|future|warrant|forex|crypto|^(?:opt|fut|fop|war|cfd)$")
_DEBT_CLASS = re.compile(r"(?i)bond|bill|fixed income|^cds?$")
# AAPL240119C00190000, AAPL 01/19/2024 190.00 C, or AAPL Jan 19 '24 $190 Call.
_OPTION = re.compile(r"(?i)\d{6}[CP]\d| .*\d ?[CP]$|\d.* (?:call|put)\b|\b(?:call|put) .*\d")
_COUPON_OR_BILL = re.compile(r"(?i)\d ?%|\btreas\w* (?:bill|note|bond)")


@dataclass
class LeftOut:
    """Sorts out the rows that are not stocks, and keeps their names to be told."""

    origin: Origin
    priced: Collection[str]
    names: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def stock_rows(self, section: Section) -> list[Row]:
        """The rows of ``section`` that hold stocks, or should."""
        kept = []
        for row in section.rows:
            kind = self._kind(section, row.cells)
            label = _label(section, row.cells)
            if kind == _CASH:
                self.names[kind].append(f"{label} {_amount(section, row.cells)}".strip())
            elif kind:
                self.names[kind].append(f"{quoted(label)} on line {row.line}")
            else:
                kept.append(row)
        return kept

    def note_balance(self, sections: Iterable[Section]) -> None:
        """Keep the cash of a statement that gives it in a table of its own."""
        for row in (row for section in sections for row in section.rows):
            if "ending cash" in map(str.lower, row.cells):
                self.names[_CASH].append(f"Ending Cash {_written(filter(is_number, row.cells))}")
                return

    def report(self) -> None:
        """Warn of all that was left out."""
        sentences = {
            _CASH: "Cash in the file was left out: {}. Only the cash that you give with --cash is "
            "spent.",
            _NOT_STOCK: "Holdings that are not stocks were left out, and are not traded: {}.",
            _TOTAL: "Totals were left out: {}.",
            _REMARK: "Titles and remarks were left out: {}.",
        }
        for kind, sentence in sentences.items():
            if names := self.names[kind]:
                self.origin.warn(sentence.format(some_of(names, 3 if kind == _REMARK else 12)))

    def _kind(self, section: Section, cells: list[str]) -> str:
        """What a row is; empty for a stock."""

        def cell(names: tuple[str, ...]) -> str:
            return _cell(section, cells, names)

        ticker, asset_class = cell(vocabulary.TICKER), cell(vocabulary.ASSET_CLASS)
        # Type is also where Cash means an account without margin.
        kind = asset_class or cell(("type",))
        counted = is_number(cell(vocabulary.SHARES))
        filled = list(filter(None, cells))
        if section.is_tagged and "data" not in map(str.lower, cells[:2]):
            return _TOTAL if _TOTAL_LABEL.search(" ".join(cells[:2])) else _REMARK
        if _DERIVATIVE_CLASS.search(kind) or lone_number(cell(vocabulary.OPTION_TERMS)):
            return _NOT_STOCK
        # CASH and USD are tickers too, but then they have prices and a number of shares.
        is_cash = _CASH_SYMBOL.fullmatch(ticker) or _CASH_LABEL.search(ticker)
        if ticker in self.priced and (counted or not is_cash):
            return ""
        if readings(ticker, False) and counted:
            return ""  # A lot, under its position.
        labels = [ticker] if ticker else filled[:3]
        # In a bare list, a ticker alone has lost its shares. In an export it heads a group.
        is_heading = len(filled) == 1 and (len(section.header) > 2 or not ticker.isupper())
        if (is_heading and not counted) or not (ticker or any(map(is_number, filled))):
            return _REMARK
        if is_cash or any(map(_CASH_LABEL.search, labels)) or _CASH_CLASS.match(asset_class):
            return _CASH
        if any(map(_is_total, labels)):
            return _TOTAL
        description = cell(vocabulary.DESCRIPTION)
        if _CASH_DESCRIPTION.search(description):
            return _CASH
        is_debt = _DEBT_CLASS.search(kind) or _COUPON_OR_BILL.search(f"{ticker} {description}")
        if is_debt or _OPTION.search(ticker):
            return _NOT_STOCK
        return _REMARK if ticker.count(" ") > 1 and not counted else ""


def _is_total(label: str) -> bool:
    """SUM in capitals is a ticker, and a total in the midst of a name is a fund's."""
    words = label.split()
    at_an_end = bool(words) and _TOTAL_LABEL.search(f"{words[0]} {words[-1]}")
    return bool(at_an_end) or (columns.key(label) in TOTALS and label != "SUM")


def _cell(section: Section, cells: list[str], names: tuple[str, ...]) -> str:
    column = section.find(names)
    text = "" if column is None else cells[column]
    return "" if is_missing(text) and text.upper() != "NA" else text


def _label(section: Section, cells: list[str]) -> str:
    named = (_cell(section, cells, names) for names in (vocabulary.TICKER, vocabulary.DESCRIPTION))
    return next(filter(None, (*named, *cells[section.is_tagged :], *cells)))


def _amount(section: Section, cells: list[str]) -> str:
    """A row's money. Rows of cash do not always keep to the columns."""
    likely = (_cell(section, cells, names) for names in (vocabulary.VALUE, vocabulary.SHARES))
    return _written(filter(is_number, (*likely, *reversed(cells))))


def _written(numbers: Iterable[str]) -> str:
    text = next(iter(numbers), "")
    value = lone_number(text)
    return text if value is None else f"{value:,.2f}"
