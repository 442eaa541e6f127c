"""Lists of stocks, such as a fund's files: their shape, their dates, and which rows are whose."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.discovery import is_table_file, visible_entries
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import IN_AN_ERA, parse_dates, readings, report_year_last
from zipline_ssd.data.tables.detection import date_columns, open_table
from zipline_ssd.data.tables.headers import dated_table, find_header, refuse_dates_across
from zipline_ssd.data.tables.opening import open_grid
from zipline_ssd.data.tables.options import OPTIONS_FILE
from zipline_ssd.data.tables.plan import Evidence, Plan
from zipline_ssd.data.tables.roles import LAST_DAY, is_unnamed, key
from zipline_ssd.data.tables.table import Table
from zipline_ssd.data.tickers import HOME, candidates, country_of, split_symbol, symbol_line
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

_NOT_STOCKS = r"cash|money market|futures?|deriva\w+|forwards?|swaps?|options?|fx|rights?|warrants?"
# Columns that class a row, and the words in them that rule it out whatever its ticker.
_CLASSES = {
    "asset_class": _NOT_STOCKS,
    "security_type": _NOT_STOCKS,
    "exchange": "no market|unlisted",
    "sector": r"deriva\w+",
}
_DEBT = re.compile(r"(?i)\b(bonds?|fixed income|bills?|notes?|debt)\b")
# Companies have such names and tickers too, so these rule out only a row that has no prices.
_NOT_A_COMPANY = re.compile(
    r"(?i)^(contra |cash\b|((u\.?s\.?|canadian) )?dollar$|euro$|pound sterling$|usd\b)"
    r"|\b(cash|money market|e-?mini|fut|futures?|cvr|escrow)\b|^cash_|_usd$"
    r"|^(eur|gbp|jpy|chf|cad|aud|hkd|cny|cnh|brl|sek|nok|dkk|inr|krw|twd)$"
)
_NO_TICKER = ("", "-", "--")

_AS_OF = re.compile(r"(?i)\bas[ _-]?(?:of|at)\b|^(?:holdings? )?date\b")
_DATE = re.compile(
    r"(?i)(?<!\d)(?:\d{4}[-/._年]\d\d?[-/._月]\d\d?|\d\d?[-/._]\d\d?[-/._]\d{4}|\d{8}"
    r"|\d\d?(?:[-/._ ]|\. | de )?[a-zà-ÿ]{3,9}[-/._, ]*(?:de )?(?:\d{4}|\d\d)"
    r"|[a-z]{3,9}[-._ ]*\d\d?[-_, ]+\d{4}"
    rf"|\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d|(?<![a-z]){IN_AN_ERA.pattern})(?!\d)"
)


class Matrix(NamedTuple):
    """A table with dates down and tickers across, each row's date, and the tickers' columns."""

    table: Table
    days: np.ndarray
    named: list[int]


def read_each_file(
    origin: ReadContext, read: Callable[[ReadContext, list[str]], pd.DataFrame]
) -> list[tuple[ReadContext, pd.DataFrame]]:
    """The table's one file or each in its folder, with its rows. Those of many must be dated.

    ``read`` takes a file, and a list to which it adds the rows that are no stocks.
    """
    files = [origin]
    if origin.path is not None and origin.path.is_dir():
        entries = [entry for entry in visible_entries(origin.path) if entry.name != OPTIONS_FILE]
        if strays := [entry.name for entry in entries if not is_table_file(entry)]:
            origin.warn(f"Left out, as being no tables: {some_of(strays)}.")
        if not (paths := list(filter(is_table_file, entries))):
            raise origin.error("it holds no tables. Put in a fund's holdings files, or remove it.")
        files = [replace(origin, path=path, in_folder=len(entries) > 1) for path in paths]
    others: list[str] = []
    parts = [(file, read(file, others)) for file in files]
    if others:
        names = some_of(dict.fromkeys(others), 12)
        origin.tell(f"Cash, derivatives and unlisted rows were left out: {names}.")
    for file, rows in parts:
        if len(files) > 1 and ("date" not in rows or rows["date"].isna().any()):
            raise file.error("it has no date. Put one in its name, like holdings_2024-01-31.csv.")
    return parts


def open_list(
    origin: ReadContext, required: Sequence[str], tickers: pd.Index, numbers: Collection[str] = ()
) -> Table | Matrix:
    """`open_table`, or else a column a ticker. A fund's disclaimer is no cause to warn."""
    notes: list[Diagnostic] = []
    try:
        table = open_table(replace(origin, notes=notes), required, tickers, numbers)
    except DataError:
        if matrix := _open_matrix(origin, tickers):
            return matrix
        raise
    # A matrix may have a ticker such as SID, which is also a name for a column of tickers.
    if tickers.isin(table.header).sum() > 2 and (matrix := _open_matrix(origin, tickers)):
        return matrix
    titles = [" ".join(cells) for cells in table.titles]
    is_a_funds = any(_AS_OF.search(title) or _DATE.search(title) for title in titles)
    if is_a_funds and any(note.code == "footer" for note in notes):
        notes = [note for note in notes if note.code != "footer"]
        origin.tell("The remarks at its foot were left out.")
    origin.notes.extend(notes)
    return replace(table, origin=origin)


def _open_matrix(origin: ReadContext, tickers: pd.Index) -> Matrix | None:
    grid = open_grid(origin)
    try:
        header = find_header(grid)
    except DataError:
        refuse_dates_across(grid)
        return None
    names = header.rows[header.main]
    named = [k for k, name in enumerate(names) if k != header.date and not is_unnamed(name)]
    known, meant = frozenset(tickers), dict(origin.options.symbols)
    if not any(candidates(meant.get(names[k].upper(), names[k]), known) for k in named):
        return None
    origin.tell("Wide: a column for each ticker.")
    plan = Plan({header.date: names[header.date]})
    plan.give("date", header.date)
    table = dated_table(grid, header, names, (), plan)
    plan.tell(origin)
    return Matrix(table, parse_dates(table, [header.date])[0], named)


def dated_tickers(table: Table, day: pd.Timestamp | None = None) -> pd.DataFrame:
    """``date, ticker`` by line. Without a column of dates, each row has ``day``, or else NaT."""
    dated, ticker = table.plan.having(["date"]), table.plan.columns["ticker"]
    days = parse_dates(table, dated)[0] if dated else np.datetime64(day, "ns")
    return pd.DataFrame({"date": days, "ticker": table.tickers(ticker)}, copy=False)


def as_priced(origin: ReadContext, written: pd.Series, tickers: pd.Index) -> pd.Series:
    """``written`` in the spellings of the priced ``tickers``, of which it must have some."""
    if not len(distinct := written.unique()):
        raise origin.error("it lists no stocks. Fill it in, or remove the file.")
    matches = origin.match_tickers(distinct, tickers)
    if not tickers.isin(matches.values()).any():
        raise origin.error(
            f"none of its tickers ({some_of(distinct)}) has prices, which are for "
            f"{some_of(tickers)}. Spell them alike, or put lines like {symbol_line(distinct[0])}."
        )
    return written.map({name: matches.get(name, name) for name in distinct})


def with_prices(origin: ReadContext, names: pd.Series, tickers: pd.Index) -> np.ndarray:
    """Marks the ``names`` that are among the priced ``tickers``, and warns of the others."""
    priced = names.isin(tickers).to_numpy()
    if others := tuple(names[~priced].unique()):
        # Part of the index that is missing matters though it is never held.
        about = () if origin.table == "index_weights" else others
        origin.warn(f"Tickers without prices were left out: {some_of(others)}.", tickers=about)
    return priced


def file_date(table: Table) -> pd.Timestamp | None:
    """The date in a title such as "Holdings as of"; else in the file's name; else in any title."""
    origin, order = table.origin, table.origin.options.date_order
    titles = [" ".join(cells) for cells in table.titles]
    stated = [title[found.end() :] for title in titles if (found := _AS_OF.search(title))]
    others = [title for title in titles if not (stated or re.search("(?i)incep|launch", title))]
    of_titles = list(filter(None, (_days_in(text, order) for text in others)))
    texts = [*stated, origin.path.name if origin.path else ""]
    found_days = list(filter(None, (_days_in(text, order) for text in texts)))
    if not found_days and len({frozenset(each.values()) for each in of_titles}) > 1:
        origin.warn("Its titles have several dates, and none was used. Put its own in its name.")
        return None
    if not (found_days := found_days or of_titles):
        return None
    # The name may settle a title that could be day first or month first.
    first = {key: day for key, day in found_days[0].items() if day in found_days[-1].values()}
    first = first or found_days[0]
    if len(set(first.values())) > 1 and first.pop("ymd", 0):
        report_year_last(origin, *first)
    days = set(first.values())
    if len(days) > 1:
        remedy = origin.how_to_set("date_order", "dmy", "mdy")
        if table.plan.options.get("decimal") != ",":
            raise origin.error(f"its date could be day first or month first. {remedy}")
        days = {first["dmy"]}
        reason = "as it is wherever numbers have a decimal comma"
        origin.warn(f"Its date was taken to be day first, {reason}. {remedy}")
    origin.tell("It is dated by its title or its name.")
    return pd.Timestamp.fromordinal(days.pop())


def _days_in(text: str, order: str | None) -> dict[str, int]:
    """The days that the first date in ``text`` can mean, by the order of its parts."""
    # Every start is tried, since a word before a date may pass for the name of a month.
    for start in range(len(text)):
        if written := _DATE.match(text, start):
            day = written[0].replace("_", "-")
            meanings = readings(day, False)
            if day.isdecimal() and not day.startswith(("19", "20")):
                meanings = {}
            if day.isdecimal() and not meanings and day[4:6] in ("19", "20"):
                meanings = readings(f"{day[:2]}-{day[2:4]}-{day[4:]}", False)
            orders = ("", order) if order else ("", "dmy", "mdy", "ymd")
            if days := {key: meanings[key] for key in orders if key in meanings}:
                return days
    return {}


def only_stocks(table: Table, priced: Collection[str], others: list[str]) -> Table:
    """``table`` without cash, derivatives and what mergers leave, whose names go to ``others``."""

    def matching(column: int, pattern: re.Pattern, among: Any = slice(None)) -> np.ndarray:
        codes, texts = table.distinct(column)
        return np.isin(codes, [code for code in set(codes[among]) if pattern.search(texts[code])])

    columns = table.plan.columns
    ticker, described = columns["ticker"], columns.get("name")
    codes, tickers = table.distinct(ticker)
    unpriced = np.array([text.upper() not in priced for text in tickers], dtype=bool)[codes]
    other, debt = np.zeros((2, len(codes)), dtype=bool)
    for role in _CLASSES.keys() & columns.keys():
        other |= matching(columns[role], re.compile(rf"(?i)\b({_CLASSES[role]})\b"))
        debt |= matching(columns[role], _DEBT) & (_CLASSES[role] is _NOT_STOCKS)
    for column in table.plan.having(["ticker", "name", "sector"]):
        other |= unpriced & matching(column, _NOT_A_COMPANY, unpriced)
    # A bond may bear its issuer's ticker. A priced one with a ticker of its own is meant.
    other |= debt & (unpriced | np.isin(codes, codes[~debt]))
    # An empty ticker in a bare table is a slip, which is refused later.
    is_bare = described is None and table.plan.evidence["ticker"] is Evidence.NAMED
    blanks = _NO_TICKER[is_bare:]
    other |= np.isin(tickers, blanks)[codes]
    if other.any():
        labels = table.texts(ticker)
        if described is not None:
            labels = labels.mask(labels.isin(_NO_TICKER), table.texts(described))
        others.extend(label or table.origin.where([line]) for line, label in labels[other].items())
    return table.rows(~other)


def told_apart(table: Table, priced: pd.Index) -> Table:
    """``table``, in which each of the companies that share a ticker has its own listing's."""
    origin, columns = table.origin, table.plan.columns
    written, listings = table.texts(columns["ticker"]), defaultdict(list)
    for ticker in priced:
        listings[split_symbol(ticker).bare].append(ticker)
    when = columns.get("date", columns.get("start"))
    rows = pd.DataFrame({"ticker": written, "date": 0 if when is None else table.distinct(when)[0]})
    doubtful = {name for name in written.unique() if len(listings[name.upper()]) > 1}
    doubtful.update(written[rows.duplicated()])
    elsewhere = _listed_elsewhere(table, written.mask(written.isin(doubtful), ""), listings)
    if not (doubtful or elsewhere.any()):
        return table
    places = _places(table)
    labels = table.texts(columns["name"]) if "name" in columns else places
    if origin.table != "index_weights" and not places.any():
        return table
    rows["country"] = places.map({place: country_of(place) for place in places.unique()})
    # A fund's lots of one company have names that start alike, as Merck & Co and Merck KGaA do
    # for one word. In other lists, names change.
    start = r"(\w*)" if places.any() else r"(\w*\W*\w*)"
    words = labels.str.upper().str.extract(start)[0] if origin.table == "index_weights" else ""
    rows = rows.assign(company=rows["country"] + words, label=written + " (" + labels + ")")
    names = written.mask(elsewhere, rows["label"])
    for ticker, own in rows[written.isin(doubtful)].groupby("ticker"):
        alike = listings[ticker.upper()] or candidates(ticker, frozenset(priced))
        by_country = {split_symbol(name).country or HOME: name for name in alike}
        found = own["country"].map(by_country)
        if own.groupby("date")["company"].nunique().max() == 1:
            # A company's home need not be where its ticker trades.
            is_placed = "exchange" in columns or ticker.upper() not in alike
            if is_placed and 1 < len(by_country) == len(alike):
                names[own.index] = found.fillna(ticker)
        elif own["label"].str.upper().isin(dict(origin.options.symbols)).any() or not alike:
            names[own.index] = own["label"]
        elif found.notna().any() and (own.groupby([found, "date"])["company"].nunique() == 1).all():
            names[own.index] = found.fillna(own["label"])
        else:
            raise origin.error(
                f"{some_of(own['label'].unique())} share a ticker, and it is not clear which has "
                f"the prices of {' or '.join(alike)}. Give each of those to one.",
                own.index[0],
                lines={"symbols": {own["label"].iloc[0]: alike}},
            )
    if len(pairs := (written + " as " + names)[names != written].unique()):
        origin.tell(f"Companies that share a ticker were told apart: {some_of(pairs)}.")
    body = table.body.copy(deep=False)
    body[columns["ticker"]] = names
    return replace(table, body=body)


def _listed_elsewhere(
    table: Table, written: pd.Series, listings: Mapping[str, list[str]]
) -> np.ndarray:
    """Marks each row whose exchange is in another country than its ticker's only prices."""
    if (column := table.plan.columns.get("exchange")) is None or written.empty:
        return np.zeros(len(written), dtype=bool)
    codes, exchanges = table.distinct(column)
    # Vendors give one code of two letters to different exchanges.
    stated = np.array([country_of(place) if len(place) > 2 else "" for place in exchanges])[codes]
    capitals, meant = [name.upper() for name in written], dict(table.origin.options.symbols)
    only = [listings[n][0] if len(listings[n]) == 1 and n not in meant else "" for n in capitals]
    own = np.array([ticker and (split_symbol(ticker).country or HOME) for ticker in only])
    marks, is_bare = (stated != own) & (stated != "") & (own != ""), np.equal(capitals, only)
    # Unmarked prices are American only if the table bears that out.
    if (is_bare & (stated == HOME)).sum() <= (is_bare & marks).sum():
        marks &= ~is_bare
    if marks.any():
        name, ticker = written[marks].iloc[0], only[marks.argmax()]
        table.origin.warn(
            f"These trade in another country than the stocks priced under their tickers, and were "
            f"taken for other companies: {some_of(written[marks].unique())}. If they are the same, "
            f"put a line like {symbol_line(name, ticker)}.",
            "tickers-kept-apart",
        )
    return marks


def _places(table: Table) -> pd.Series:
    """Each row's exchange, or else its country; empty if no column has them."""
    # Funds put the exchange to the right of the company's home.
    for column in table.plan.having(["exchange"]) + table.plan.spare[::-1]:
        codes, texts = table.distinct(column)
        if np.array([bool(country_of(text)) for text in texts])[codes].mean() > 0.6:
            return table.texts(column)
    return pd.Series("", table.body.index)


def stock_columns(matrix: Matrix, priced: Collection[str], others: list[str]) -> list[int]:
    """`only_stocks` for a table that has a column a ticker."""
    header = matrix.table.header
    unpriced = (k for k in matrix.named if header[k].upper() not in priced)
    other = [k for k in unpriced if _NOT_A_COMPANY.search(header[k])]
    others.extend(header[k] for k in other)
    return [k for k in matrix.named if k not in other]


def span_mask(spans: pd.DataFrame, sessions: pd.DatetimeIndex, tickers: pd.Index) -> pd.DataFrame:
    """Whether any of a ticker's ``spans`` covers each session: sessions by tickers."""
    mask = np.zeros((len(sessions), len(tickers)), dtype=bool, order="F")
    starts = np.where(spans["start"].isna(), 0, sessions.searchsorted(spans["start"]))
    ends = np.where(spans["end"].isna(), len(sessions), sessions.searchsorted(spans["end"]))
    for column, start, end in zip(tickers.get_indexer(spans["ticker"]), starts, ends, strict=True):
        if column >= 0:
            mask[start:end, column] = True
    return pd.DataFrame(mask, sessions, tickers)


def report_other_dates(table: Table, role: str, refuse: bool = False) -> None:
    """Warn of each column of dates that has no role, and of how to give it ``role``; or refuse."""
    origin, plan = table.origin, table.plan
    dated = [] if plan.evidence.get(role) is Evidence.STATED else date_columns(table, plan.spare)
    for column in dated:
        dates = f"dates under {table.header[column] or f'column {column + 1}'}"
        if refuse and plan.is_open(role):
            ends = {"end": dated[1:]} if role == "start" and plan.is_open("end") else {}
            problem = f"it is not clear what the {dates} are. Remove or name that column."
            raise plan.question(origin, problem, **{role: [column]}, **ends)
        remedy = f"If each is a row's {role}: {plan.overruling(origin, role, column)}"
        origin.warn(f"The {dates} were not used. {remedy}", "unused-column")


def report_rivals(table: Table, role: str, rivals: Collection[int]) -> None:
    """Warn of the columns that could have ``role`` too, unless the user has settled it."""
    origin, plan = table.origin, table.plan
    if rivals and not plan.is_stated(role):
        origin.warn(
            f"It was read from {plan.name(role)}, without "
            f"{some_of(sorted(table.header[k] for k in rivals))}. To confirm it or to name "
            f"another: {plan.overruling(origin, role, plan.columns[role])}",
            "unused-column",
        )


def report_future(origin: ReadContext, days: pd.Series, sessions: pd.DatetimeIndex) -> None:
    """Warn of dates so far ahead that nobody can know the index of then."""
    ahead = days[days > max(sessions[-1], pd.Timestamp.today()) + pd.DateOffset(years=1)]
    if len(ahead):
        origin.warn(f"Rows from {ahead.min().date()} lie years ahead, and never apply. Check them.")


def read_spans(table: Table) -> pd.DataFrame:
    """``ticker, start, end`` by line, with tickers as written and ``end`` the first day out."""
    origin, columns = table.origin, table.plan.columns
    dated = {role: columns[role] for role in ("start", "end") if role in columns}
    spans = table.tickers(columns["ticker"]).to_frame("ticker").assign(start=pd.NaT, end=pd.NaT)
    days = parse_dates(table, [*dated.values()], True, dated.get("start"))
    spans = spans.assign(**dict(zip(dated, days, strict=True)))
    is_needed = origin.table == "membership" and len(dated) < 2
    report_other_dates(table, "end" if "start" in dated else "start", refuse=is_needed)
    for line, ticker, start, end in spans[spans["end"] < spans["start"]][:1].itertuples():
        problem = f"{ticker} ends on {end.date()}, before it starts on {start.date()}."
        raise origin.error(f"{problem} Correct the dates.", line)
    end_day = origin.options.end_day
    if not end_day and "end" in dated and key(table.plan.name("end")) in LAST_DAY:
        end_day = "in"
        origin.tell(
            f"The date under {table.plan.name('end')} is taken for the last day in. Is it the "
            f"first day out? {origin.how_to_set('end_day', 'out')}"
        )
    if end_day == "in":
        spans["end"] += pd.Timedelta(days=1)
    if len(empty := spans.index[spans["end"] == spans["start"]]):
        origin.warn(
            f"The end is the first day out, so rows that end on their start cover no day: "
            f"{origin.where(empty)}."
        )
    return spans


def stays_of(held: pd.DataFrame) -> pd.DataFrame:
    """Each run of True down ``held``, by its column's label: from its first date to the next."""
    padded = np.pad(held.to_numpy(np.int8), ((1, 1), (0, 0)))
    steps = np.diff(padded, axis=0).T
    dates = np.append(held.index.to_numpy("datetime64[ns]"), np.datetime64("NaT"))
    (column, starts), (_, ends) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    labels = held.columns[column].to_frame(index=False)
    return labels.assign(start=dates[starts], end=dates[ends])


def presence(rows: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Whether ``rows`` has each value of ``labels`` on each of its dates."""
    return rows.groupby(["date", *labels]).size().unstack(labels, fill_value=0) > 0
