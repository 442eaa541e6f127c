"""The tables of positions in an export, which may hold summaries and transactions as well."""

import re
from dataclasses import dataclass, field

from zipline_ssd.data.brokers import vocabulary
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.numerals import is_number
from zipline_ssd.data.tables.raw_rows import Grid, Row
from zipline_ssd.data.tables.table import missing_columns
from zipline_ssd.text import some_of

_TRADE = re.compile(
    r"(?i)(?:you |market |limit |stop )?"
    r"(?:buy|sell|bought|sold|purchase|sale|bot|sld|bto|stc|reinvest\w*|"
    r"(?:ver)?kauf|(?:ver)?koop|achat|vente|compra|venta)(?: |$)"
)
# Columns that may say Buy of a position: someone's opinion, or how a lot came.
_NOT_TRADES = re.compile("(?i)rating|recommend|analyst|consensus|opinion|signal|view|acqui|source")
_OF_LOTS = re.compile("(?i)cost|purchase|paid|acqui|value|mkt|gain|unreali|current|last|position")


@dataclass(eq=False)
class Section:
    """A header and the rows beneath it, as text."""

    line: int
    header: list[str]
    rows: list[Row] = field(default_factory=list)

    def find(self, names: tuple[str, ...]) -> int | None:
        """The position of the most preferred of ``names`` in the header."""
        return columns.find(self.header, names)

    def filled(self, column: int) -> list[str]:
        """The cells of a column that are not empty."""
        return [row.cells[column] for row in self.rows if row.cells[column]]

    @property
    def is_tagged(self) -> bool:
        """Whether each row says whether it is a Header, Data or a Total."""
        return "header" in map(str.lower, self.header[:2])


def split_sections(grid: Grid) -> list[Section]:
    """Every table in the file. Rows above the first header belong to none."""
    sections: list[Section] = []
    for row in grid.text_rows():
        if _is_header(row.cells) or (not sections and _names_holdings(row.cells)):
            if sections and _ends_with_title(sections[-1]):
                sections[-1].rows.pop()
            sections.append(Section(row.line, row.cells))
        elif sections:
            padding = [""] * (len(sections[-1].header) - len(row.cells))
            sections[-1].rows.append(Row(row.line, row.cells + padding))
    return sections


def position_sections(grid: Grid, sections: list[Section]) -> list[Section]:
    """The ``sections`` that list what is held. A file of transactions alone is refused."""
    origin = grid.origin
    listing = [section for section in sections if _names_holdings(section.header)]
    if not listing:
        raise missing_columns(grid, ["ticker", "shares"])
    signs = {section.line: _sign_of_transactions(section) for section in listing}
    held = [section for section in listing if not signs[section.line]]
    # A statement counts shares in many of its tables, and names each in its rows.
    named = [s for s in held if s.is_tagged and "position" in " ".join(s.header[:2]).lower()]
    held = named or held
    if not held:
        line = listing[0].line
        raise origin.error(
            f"it is a list of transactions, not of positions: {signs[line]}. Export the positions "
            "from your broker, or write a table of ticker, shares.",
            line,
        )
    if others := [section.line for section in sections if section not in held]:
        origin.warn(
            f"Positions are from the table at line {some_of(section.line for section in held)}. "
            f"Other tables were left out: line {some_of(others)}."
        )
    return held


def _names_holdings(cells: list[str]) -> bool:
    wanted = (vocabulary.TICKER, vocabulary.SHARES)
    return all(columns.find(cells, names) is not None for names in wanted)


def _is_header(cells: list[str]) -> bool:
    if "header" in map(str.lower, cells[:2]):
        return True
    known = {columns.key(text) for text in cells} & vocabulary.ANY
    if len(known) < 2 or any(map(is_number, cells)):
        return False
    return len(known) > 2 or _names_holdings(cells)


def _ends_with_title(section: Section) -> bool:
    return bool(section.rows) and sum(map(bool, section.rows[-1].cells)) == 1


def _sign_of_transactions(section: Section) -> str:
    """What shows that a section lists transactions; empty if nothing does."""
    cells = [section.filled(column) for column in range(len(section.header))]
    for name, texts in zip(section.header, cells, strict=True):
        if columns.key(name) in vocabulary.OF_TRANSACTIONS and (texts or not section.rows):
            return f"it has the column {name}"
    days = max(len({text for text in texts if readings(text, False)}) for texts in cells)
    for name, texts in zip(section.header, cells, strict=True):
        if trade := _trade_among(name, texts, days > 0):
            return f"its column {name} says {trade}"
    tickers = cells[section.find(vocabulary.TICKER) or 0]
    signed = any(re.match(r"[-(]\d", text) for text in cells[section.find(vocabulary.SHARES) or 0])
    if days > 1 and signed and len(set(tickers)) < len(tickers):
        return "its shares come and go on several dates"
    when = section.find(vocabulary.WHEN_TRADED)
    if when is not None and days > 1 and not any(map(_OF_LOTS.search, section.header)):
        name = section.header[when]
        return f"each row has its {name} (if they are lots still held, rename {name} to acquired)"
    return ""


def _trade_among(name: str, texts: list[str], is_dated: bool) -> str:
    """A cell that tells of a trade, if the column called ``name`` is one of trades."""
    key = columns.key(name)
    if _NOT_TRADES.search(name) or key in vocabulary.TICKER:
        return ""
    letters = ("B", "S") if key in vocabulary.SIDE_OF_TRADE else ()
    trades = [text for text in texts if text in letters or _TRADE.match(text)]
    # A company's name may start like a trade, but has more words, and no count among them.
    plain = [text for text in trades if _TRADE.fullmatch(text) or re.match(r"\w+ [\d.]+ ", text)]
    is_sure = key in vocabulary.ACTION or 2 * len(plain) > len(texts) or (is_dated and plain)
    return trades[0] if trades and is_sure else ""
