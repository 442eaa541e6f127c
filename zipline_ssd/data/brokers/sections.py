"""The tables of positions in an export, which may hold summaries and transactions as well."""

import re
from dataclasses import dataclass, field

from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.detection import open_table
from zipline_ssd.data.tables.grid import Grid, Row
from zipline_ssd.data.tables.numerals import is_number
from zipline_ssd.data.tables.plan import Evidence, Plan, plan_by_names, refuse_absent
from zipline_ssd.data.tables.roles import ROLES, key
from zipline_ssd.text import some_of

_TRADE = re.compile(
    r"(?i)(?:you |market |limit |stop )?"
    r"(?:buy|sell|bought|sold|purchase|sale|bot|sld|bto|stc|reinvest\w*|"
    r"(?:ver)?kauf|(?:ver)?koop|achat|vente|compra|venta|filled|cancell?ed)(?: |$)"
)
# Columns that may say Buy of a position: someone's opinion, or how a lot came.
_NOT_TRADES = re.compile("(?i)rating|recommend|analyst|consensus|opinion|signal|view|acqui|source")
_OF_LOTS = re.compile("(?i)cost|purchase|paid|acqui|value|mkt|gain|unreali|current|last|position")
# Dates that a position has.
_HELD_DATES = re.compile(r"(?i)acqui|open|purchas|since|ex\W?d|pay|div|earn|matur|exp|price|updat")


@dataclass(eq=False)
class Section:
    """A header and the rows beneath it, as text."""

    line: int
    header: list[str]
    plan: Plan
    title: str = ""
    rows: list[Row] = field(default_factory=list)

    def named(self, role: str) -> list[int]:
        """Every column that has one of a role's names, unless more than a name settles it."""
        if self.plan.evidence.get(role, Evidence.NAMED) is not Evidence.NAMED:
            return [self.plan.columns[role]] if role in self.plan.columns else []
        return [k for k, name in enumerate(self.header) if key(name) in ROLES["holdings"][role]]

    def by_role(self, row: Row) -> dict[str, str]:
        """A row's cell for each role; empty if it has no value. NA and NAN are tickers."""
        cells = ((role, row.cells[column]) for role, column in self.plan.columns.items())
        return dict.fromkeys(ROLES["holdings"], "") | {
            role: text
            for role, text in cells
            if not is_missing(text) or (role == "ticker" and text.isalpha() and text != "null")
        }

    def filled(self, role: str) -> list[str]:
        """A role's cells that have a value."""
        return [text for row in self.rows if (text := self.by_role(row)[role])]

    @property
    def lists_shares(self) -> bool:
        return self.plan.columns.keys() >= {"ticker", "shares"}

    @property
    def is_tagged(self) -> bool:
        """Whether each row says whether it is a Header, Data or a Total."""
        return "header" in map(str.lower, self.header[:2])


def split_sections(grid: Grid, known: frozenset[str]) -> list[Section]:
    """Every table in the file; or, if no header names its columns, the one that the values show."""
    origin = grid.origin
    by_position = any(type(column) is int for column in origin.options.columns.values())
    sections = [] if by_position else _named_sections(grid)
    if listing := [section for section in sections if section.lists_shares]:
        if len(listing) == 1:
            refuse_absent(origin, listing[0].plan.header)
        return sections
    table = open_table(origin, ("ticker", "shares"), known)
    if (plan := table.plan).evidence["shares"] is Evidence.PROVED:
        origin.warn(
            f"The column {plan.name('shares')} was taken for the shares that you hold, and not for "
            f"trades. Is that right? {plan.overruling(origin, 'shares', plan.columns['shares'])}",
            "holdings-in-doubt",
        )
    rows = [Row(line, table.row(k)) for k, line in enumerate(table.body.index)]
    return [Section(grid.head[len(table.titles)].line, table.header, plan, rows=rows)]


def _named_sections(grid: Grid) -> list[Section]:
    sections: list[Section] = []
    above: list[Row] = []
    for line, cells in grid.text_rows():
        new = Section(line, cells, plan_by_names(grid.origin, cells))
        is_wide = len(set(new.plan.columns.values())) > 2 or new.is_tagged
        is_first = new.lists_shares and not sections
        if is_first or ((is_wide or new.lists_shares) and not any(map(is_number, cells))):
            if above and len(filled := list(filter(None, above[-1].cells))) == 1:
                new.title, _ = filled[0], above.pop()
            sections.append(new)
            above = new.rows
        else:
            width = len(sections[-1].header) if sections else 0
            above.append(Row(line, cells + [""] * (width - len(cells))))
    return sections


def position_sections(origin: ReadContext, sections: list[Section]) -> list[Section]:
    """The ``sections`` that list what is held. A file of transactions alone is refused."""
    listing = [section for section in sections if section.lists_shares]
    signs = {section.line: _sign_of_transactions(section) for section in listing}
    held = [section for section in listing if not signs[section.line]]
    # A statement counts shares in many of its tables, and names each in its rows.
    named = [s for s in held if s.is_tagged and "position" in " ".join(s.header[:2]).lower()]
    held = named or held
    if not held:
        line = listing[0].line
        raise origin.error(
            f"it is a list of transactions or orders, not of positions: {signs[line]}. Give your "
            "broker's positions, the file of --save-holdings, or a table of ticker, shares.",
            line,
        )
    if others := [section.line for section in sections if section not in held]:
        origin.warn(
            f"Positions are from the table at line {some_of(section.line for section in held)}. "
            f"Other tables were left out: line {some_of(others)}."
        )
    for section in held:
        _report_dates(origin, section)
    return held


def _days(section: Section, column: int) -> int:
    """On how many days the rows are, by one column."""
    texts = (row.cells[column] for row in section.rows)
    return len({min(days.values()) for text in texts if (days := readings(text, False))})


def _report_dates(origin: ReadContext, section: Section) -> None:
    """Dated rows may be lots, or trades of which only the rest of the account is missing."""
    roles, names = section.plan.columns, " ".join(section.header).lower()
    is_ticket = re.search("commission|fee", names) or ("price" in roles and "value" not in roles)
    of_trades = section.named("trade_date") + section.named("date") * bool(is_ticket)
    for column, name in enumerate(section.header):
        is_trade = column in of_trades and not re.search("purchase|paid|gain|unreali", names)
        is_vague = column in section.named("date") or column in section.plan.spare
        is_vague &= not _HELD_DATES.search(name)
        if _days(section, column) > (0 if is_trade else 1) and (is_trade or is_vague):
            origin.warn(
                f"Its rows are dated under {name}, as trades are, and were taken for all that you "
                f"hold. If they are, rename {name} to acquired; if not, give your positions.",
                "holdings-in-doubt",
            )


def _sign_of_transactions(section: Section) -> str:
    """What shows that a section lists transactions; empty if nothing does."""
    header = section.header
    cells = [[row.cells[k] for row in section.rows if row.cells[k]] for k in range(len(header))]
    for column in section.named("transaction"):
        if cells[column] or not section.rows:
            return f"it has the column {header[column]}"
    days = max(_days(section, column) for column in range(len(header)))
    for column, texts in enumerate(cells):
        if _NOT_TRADES.search(header[column]) or column in section.named("ticker"):
            continue
        letters = ("B", "S") if column in section.named("buy_or_sell") else ()
        trades = [text for text in texts if text in letters or _TRADE.match(text)]
        # A company's name may start like a trade, but has more words, and no count among them.
        plain = [t for t in trades if _TRADE.fullmatch(t) or re.match(r"\w+ [\d.]+ ", t)]
        is_named = letters or column in section.named("action")
        if trades and (is_named or 2 * len(plain) > len(texts) or (days and plain)):
            return f"its column {header[column]} says {trades[0]}"
    tickers = section.filled("ticker")
    signed = any(re.match(r"[-(]\d", text) for text in section.filled("shares"))
    if days > 1 and signed and len(set(tickers)) < len(tickers):
        return "its shares come and go on several dates"
    if days > 1 and "trade_date" in section.plan.columns and not any(map(_OF_LOTS.search, header)):
        name = header[section.plan.columns["trade_date"]]
        return f"each row has its {name} (if they are lots still held, rename {name} to acquired)"
    return ""
