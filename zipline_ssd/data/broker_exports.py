"""A broker's export: which of its tables list positions, and which of their rows are shares."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.context import ReadContext, quoted
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.detection import open_table
from zipline_ssd.data.tables.grid import Grid, Row
from zipline_ssd.data.tables.numerals import is_number, lone_number
from zipline_ssd.data.tables.plan import Evidence, Plan, plan_by_names, refuse_absent
from zipline_ssd.data.tables.roles import ROLES, key
from zipline_ssd.data.tables.table import TOTALS
from zipline_ssd.data.tickers import candidates, country_of, is_quoted_in, split_symbol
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
_TOLD = {
    "cash": "Cash in the file was left out: {}. Only the cash that you give with --cash is spent.",
    "other": "Holdings that are not stocks were left out, and are not traded: {}.",
    "foreign": "Holdings in another country than the stock of that ticker were left out: {}.",
    "total": "Totals were left out: {}.",
    "remark": "Titles and remarks were left out: {}.",
}
_SHARE = re.compile(
    r"(?i)(?:common |ordinary )?(?:stocks?|shares?)|equit(?:y|ies)|stk|aktie[nr]?|aande(?:el|len)"
    r"|acci[oó]n(?:es)?|azion[ei]|aç(?:ão|ões)|股票|株式"
)
# A type of security is a share only if it has no words but those above and these.
_BESIDE_A_SHARE = re.compile(
    r"\b(?:(?:exchange traded|closed end) funds?|real estate investment trusts?|class \w|common"
    r"|ordinary|cs|eq|actions?|et[fp]s?|[ag]d[rs]s?|(?:american )?deposit[ao]ry(?: receipts?)?"
    r"|reits?|mlp|listed|and|u ?s|uk|domestic|foreign|international|global|developed|emerging"
    r"|markets|large|mid|small|cap|growth|value|blend|core|long|short|[ls]|margin|financing|ira|roth"
    r"|taxable|isa|sipp|summary|total|tax|lots?|holdings?|positions?)\b"
)
# These say what a row is even where nothing marks them as types: as a title, or in any cell.
_OTHER = re.compile(
    r"(?i)(?:(?!and )\w+ ){0,2}"
    r"(?:bond|bill|debenture|preferred|option|call|put|future|warrant|cfd|fixed income|crypto)s?"
)
# Headers that may stand over types of security, or over anything else.
_VAGUE = re.compile(
    r"(sub|sec\w*|asset|instrument|product)?(class\w*|typ\w?|kind|categor\w+|group)"
)
# In a name: a coupon, a maturity, a strike, or a symbol such as AAPL240119C00190000.
_TERMS = re.compile(
    r"(?i)\d ?%|\d/\d\d?/\d\d|\d{6}[CP]\d| \$?\d[\d.]* ?[CP]$|\d.* (?:call|put)\b"
    r"|\b(?:call|put) .*\d|\btreas\w* (?:bill|note|bond)"
    r"| (?:pfd|pref|wts|warrants?|cfd|debentures?|(?:notes?|bonds?|due) \d{4})\b"
    r"| preferred(?:$| stock| share| ser)"
)
_CASH = re.compile(r"(?i)^cash(?:$| &| and| bal| eq)|money (?:market|mkt)|\bsweep\b|^US dollars?$")
# These are cash only without a price: CASH and USD are tickers too.
_UNPRICED_CASH = re.compile(
    r"(?i)(?:^|[\W_])(?:cash|sweep|pending|deposit\b|money (?:market|account))"
    r"|\*\*$|^[A-Z]{3}XX$|^\$?(?:USD|EUR|GBP|CAD|CHF|JPY|AUD|HKD)$"
)


@dataclass(eq=False)
class Section:
    """A header and the rows beneath it, as text."""

    line: int
    header: list[str]
    plan: Plan
    title: str = ""
    rows: list[Row] = field(default_factory=list)

    def named(self, *roles: str) -> list[int]:
        """Every column that has one of a role's names, unless more than a name settles the role."""
        columns = []
        for role in roles:
            if self.plan.evidence.get(role, Evidence.NAMED) is Evidence.NAMED:
                names = ROLES["holdings"][role]
                columns += [k for k, name in enumerate(self.header) if key(name) in names]
            elif role in self.plan.columns:
                columns.append(self.plan.columns[role])
        return columns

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


def share_sections(grid: Grid, known: frozenset[str], home: str) -> list[Section]:
    """The tables of positions, with only their rows of shares. All else is named in warnings."""
    origin, sections = grid.origin, _all_sections(grid, known)
    held = _position_sections(origin, sections)
    if origin.path and not any(section.rows for section in held):
        origin.warn(
            "It has a header but no rows, so the account was taken to hold nothing. If it holds "
            "shares, export it again.",
            "holdings-in-doubt",
        )
    # Only rows that prove to be shares may raise doubts about their spelling.
    meant = dict(origin.options.symbols)
    priced = {
        ticker: found[0]
        for section in held
        for ticker in section.filled("ticker")
        if (found := candidates(meant.get(ticker.upper(), ticker), known, home))
    }
    left_out = _LeftOut(origin, priced, home)
    kept = [replace(section, rows=list(left_out.share_rows(section))) for section in held]
    for section in kept:
        left_out.report_unread_types(section)
    left_out.report([each for each in sections if each not in held], any(s.rows for s in kept))
    return kept


def _all_sections(grid: Grid, known: frozenset[str]) -> list[Section]:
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


def _position_sections(origin: ReadContext, sections: list[Section]) -> list[Section]:
    """The ``sections`` that list what is held. A file of transactions alone is refused."""
    listing = [section for section in sections if section.lists_shares]
    signs = {section.line: _sign_of_transactions(section) for section in listing}
    held = [section for section in listing if not signs[section.line]]
    # A statement counts shares in many of its tables, and names each in its rows.
    held = [s for s in held if s.is_tagged and "position" in " ".join(s.header[:2]).lower()] or held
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


@dataclass
class _LeftOut:
    """Sorts out the rows that are not shares. ``priced`` has the market's ticker for a spelling."""

    origin: ReadContext
    priced: Mapping[str, str]
    home: str
    _names: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    _doubt: str = ""
    _titles_are_types: bool = False

    def share_rows(self, section: Section) -> Iterator[Row]:
        """The rows of ``section`` that hold shares, or should."""
        title, kind, types = section.title, "", _types_by_line(section)
        currencies = set(section.filled("currency"))
        scales = {row.line: _scale(section.by_role(row)) for row in section.rows}
        for row in section.rows:
            cell, called = section.by_role(row), types[row.line]
            # A lot has its date, or nothing, in place of the ticker above it.
            is_lot = readings(cell["ticker"], False) or not (cell["ticker"] or cell["name"])
            if is_lot and is_number(cell["shares"]) and kind in ("other", "foreign"):
                continue
            is_type = _OTHER.fullmatch(title) or (self._titles_are_types and not called)
            by_title = [title] if is_type and not any(map(_SHARE.fullmatch, called)) else []
            kind = _by_look(section, row, self.priced)
            kind = kind or self._by_type(section, row, called + by_title)
            if not kind and (ticker := self.priced.get(cell["ticker"])):
                country = split_symbol(ticker).country[:2] or self.home
                # One currency throughout may be the account's, and not the securities'.
                places = (cell["exchange"], cell["currency"] if len(currencies) > 1 else "")
                if not is_quoted_in(country, *places):
                    kind = "foreign"
                # Options are for 100 shares, and bonds are priced by the 100. So is a pound.
                elif scales[row.line] in ((2,) if country == "GB" else (2, -2)):
                    kind = "other" if 0 in scales.values() else ""
            named = (cell["ticker"], cell["name"], *row.cells[section.is_tagged :], *row.cells)
            label = next(filter(None, named))
            title = label if kind == "remark" else title
            if kind == "cash":
                amount = _first_number((cell["value"], cell["shares"], *reversed(row.cells)))
                self._names[kind].append(f"{label} {amount}".strip())
            elif kind:
                place = f" on line {row.line}" if self.origin.path else ""
                self._names[kind].append(quoted(label) + place)
            else:
                self._titles_are_types |= not called and bool(_SHARE.fullmatch(title))
                yield row

    def report(self, other_sections: Iterable[Section], any_kept: bool) -> None:
        """Warn of all that was left out, and of the cash that a statement gives apart."""
        rows = (row.cells for section in other_sections for row in section.rows)
        for cells in [cells for cells in rows if "ending cash" in map(str.lower, cells)][:1]:
            self._names["cash"].append(f"Ending Cash {_first_number(cells)}")
        for kind, sentence in _TOLD.items():
            if names := self._names[kind]:
                text = sentence.format(some_of(names, 3 if kind == "remark" else 12))
                if kind == "other" and self._doubt:
                    remedy = self.origin.how_to_set("share_types", self._doubt)
                    text += f" Is {quoted(self._doubt)} a type of share? {remedy}"
                    if not any_kept:
                        raise self.origin.error(f"no row is a share. {text}")
                is_holding = kind not in ("total", "remark")
                self.origin.warn(text, "holdings-left-out" if is_holding else "footer")

    def report_unread_types(self, section: Section) -> None:
        """Where no column is known to have types, name one whose unknown words may be those.

        Its header is vague; or, in any language, it sorts the stocks into a few groups.
        """
        plan, tickers = section.plan, [section.by_role(row)["ticker"] for row in section.rows]
        cells = {text for row in section.rows for text in row.cells} - set(tickers)
        if not plan.is_open("asset_class") or any(map(_SHARE.fullmatch, cells)):
            return
        for column in sorted(set(plan.spare) - set(section.named("account", "name", "exchange"))):
            name, groups = section.header[column], defaultdict(set)
            for ticker, row in zip(tickers, section.rows, strict=True):
                groups[row.cells[column]].add(ticker)
            is_about_else = _NOT_TRADES.search(name) or key(name) in ROLES["sectors"]["sector"]
            is_sorting = 1 < len(groups) < min(len(set(tickers)), 5) and not is_about_else
            unknown = [
                f"{quoted(text)} for {some_of(sorted(own), 3)}"
                for text, own in groups.items()
                if own & self.priced.keys()
                and _is_unknown_word(text)
                and not self._is_share_type(text)
            ]
            if unknown and (is_sorting or _VAGUE.fullmatch(key(name))):
                self.origin.warn(
                    f"Rows were taken for shares, though {name or f'column {column + 1}'} says "
                    f"{some_of(unknown, 4)}. Is that the type of security? "
                    + self.origin.how_to_set("columns.asset_class", plan.reference(column), False),
                    "holdings-in-doubt",
                )

    def _by_type(self, section: Section, row: Row, called: list[str]) -> str:
        """A key of `_TOLD` for a row that its name or its types call anything but a share."""
        cell = section.by_role(row)
        called = [text for text in called if not self._is_share_type(text)]
        texts = (row.cells[k] for k in section.named("name", "ticker"))
        names = [text for text in texts if text != cell["ticker"]] + [cell["name"]]
        if any(map(_CASH.search, (*names, *called))):
            return "cash"
        if called:
            if cell["ticker"] in self.priced and not _OTHER.fullmatch(called[0]):
                self._doubt = called[0]
            return "other"
        terms = (row.cells[k] for k in section.named("terms"))
        is_other = (
            any(not is_missing(text) and lone_number(text) != 0 for text in terms)
            or (lone_number(cell["multiplier"]) or 1) != 1
            or any(_TERMS.search(t) and not re.search(r"(?i)\b(?:etf|fund)\b", t) for t in names)
        )
        return "other" if is_other else ""

    def _is_share_type(self, text: str) -> bool:
        stated = map(str.strip, (self.origin.options.share_types or "").lower().split(","))
        words = _BESIDE_A_SHARE.sub("", re.sub(r"[\W_]+", " ", text.lower())).split()
        return text.lower() in stated or all(map(_SHARE.fullmatch, words))


def _scale(cell: dict[str, str]) -> int | None:
    """The power of ten by which a row's value exceeds its shares times its price, if any does."""
    shares, price, value = (lone_number(cell[role]) for role in ("shares", "price", "value"))
    if not (shares and price and value):
        return None
    power = math.log10(abs(value / shares / price))
    return round(power) if abs(power - round(power)) < 0.005 else None


def _by_look(section: Section, row: Row, priced: Mapping[str, str]) -> str:
    """A key of `_TOLD` for a row that is no position, or whose symbol is no stock's."""
    cell, filled = section.by_role(row), list(filter(None, row.cells))
    ticker, counted = cell["ticker"], is_number(cell["shares"])
    if section.is_tagged and "data" not in map(str.lower, row.cells[:2]):
        return "total" if any(map(_is_total, row.cells[:2])) else "remark"
    is_stock = ticker in priced and (counted or not _UNPRICED_CASH.search(ticker))
    if is_stock or (counted and readings(ticker, False)):
        return ""
    labels = [ticker] if ticker else [text for text in filled[:3] if text != cell["currency"]]
    # In a bare list, a ticker alone has lost its shares. In an export it heads a group.
    is_heading = len(filled) == 1 and (len(section.header) > 2 or not ticker.isupper())
    if (is_heading and not counted) or not (ticker or any(map(is_number, filled))):
        return "remark"
    if any(map(_UNPRICED_CASH.search, labels)) or re.search(r"(?i)\bdeposit\b", cell["name"]):
        return "cash"
    if any(map(_is_total, labels)):
        return "total"
    if _TERMS.search(ticker):
        return "other"
    return "remark" if ticker.count(" ") > 1 and not counted else ""


def _types_by_line(section: Section) -> dict[int, list[str]]:
    """What the file calls each row, in columns that are named for types or that say Stock."""
    types: dict[int, list[str]] = {row.line: [] for row in section.rows}
    for column, name in enumerate(map(key, section.header)):
        if column in (section.plan.columns["ticker"], *section.named("account")):
            continue
        cells = [(row, row.cells[column]) for row in section.rows]
        if column in section.named("ticker"):  # BOND and CALL are tickers too.
            cells = [(row, text) for row, text in cells if text != section.by_role(row)["ticker"]]
        # A fund's name may end in Bond, after more words than a type has.
        longest = 2 if column in section.named("name", "ticker") else 4
        says_share = any(_SHARE.fullmatch(text) for _, text in cells)
        is_named = column in section.named("asset_class", "security_type")
        of_types = is_named or (says_share and name not in ROLES["sectors"]["sector"])
        # Under Type, brokers also tell a cash account from one with margin.
        in_cash = [section.by_role(row)["ticker"] for row, text in cells if text.lower() == "cash"]
        of_accounts = any(text.lower() == "margin" for _, text in cells) or (
            name == "type" and not says_share and not all(map(_UNPRICED_CASH.search, in_cash))
        )
        for row, text in cells:
            is_account = of_accounts and text.lower() == "cash"
            is_other = _OTHER.fullmatch(text) and len(text.split()) <= longest
            if is_other or (of_types and not is_missing(text) and not is_account):
                types[row.line].append(text)
    return types


def _is_unknown_word(text: str) -> bool:
    """Whether a cell has words, which name no sector or place and are no answer or amount."""
    is_word = re.search(r"[^\W\d]{2}", text) and not re.fullmatch("(?i)yes|no|true|false", text)
    is_value = is_missing(text) or is_number(text) or readings(text, False)
    return bool(is_word) and not (is_value or gics_sector(text) or country_of(text))


def _is_total(label: str) -> bool:
    """SUM in capitals is a ticker, and a total in the midst of a name is a fund's."""
    at_an_end = re.search(r"(?i)^\W*(?:sub|grand)?totals?\b|\b(?:sub|grand)?totals?\W*$", label)
    return bool(at_an_end) or (key(label) in TOTALS and label != "SUM")


def _first_number(cells: Iterable[str]) -> str:
    """For a row's money. Rows of cash do not always keep to the columns."""
    text = next(filter(is_number, cells), "")
    return text if (value := lone_number(text)) is None else f"{value:,.2f}"
