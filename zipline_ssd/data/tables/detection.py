"""The plan of a list of tickers: by the names in its header, and else by what its values prove."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.data.tables.cells import cell_text, is_missing
from zipline_ssd.data.tables.context import ReadContext, quoted
from zipline_ssd.data.tables.dates import is_date, settle_date_order
from zipline_ssd.data.tables.grid import Grid
from zipline_ssd.data.tables.numerals import is_number, numbers_among, settle_decimal
from zipline_ssd.data.tables.opening import open_grid
from zipline_ssd.data.tables.plan import Evidence, Plan, locate, plan_by_names, refuse_absent
from zipline_ssd.data.tables.roles import (
    AMOUNTS,
    DATED,
    NUMERIC,
    ROLES,
    SURE_TICKER,
    is_unnamed,
    key,
)
from zipline_ssd.data.tables.table import TOTALS, Table, report_titles
from zipline_ssd.data.tickers import candidates
from zipline_ssd.errors import DataError


def open_table(
    origin: ReadContext,
    required: Sequence[str],
    priced: Iterable[str] = (),
    numbers: Collection[str] = (),
) -> Table:
    """A table whose plan has the ``required`` roles, of which the first labels the rows.

    Parameters
    ----------
    priced
        The labels to expect, by which their column is known. They are never mistaken for totals.
    numbers
        The roles whose columns may come as numbers, which is much faster for a long table.
    """
    grid, known = open_grid(origin), frozenset(priced)
    named = _named_header(grid, required)
    number = _shaped_header(grid) if named is None else named
    header, start = grid.texts(number), number + 1
    if named is None and (found := [k for k, name in enumerate(header) if _priced(name, known)]):
        if not isinstance(origin.options.columns.get(required[0]), int):
            plan, others = Plan(dict.fromkeys(range(len(header)), "")), range(len(header))
            choices = {role: [k for k in others if k not in found] for role in required[1:]}
            problem = f"{_unnamed(required)}. Add a header, or give their positions."
            raise plan.question(origin, problem, **{required[0]: found}, **choices)
        header, start = [""] * len(header), number
    plan = plan_by_names(origin, header)
    refuse_absent(origin, plan.header)
    refuse_namesakes(origin, plan, required)
    report_titles(grid, number)
    numeric = set(plan.having(numbers))
    body = grid.body(start, len(header), set(plan.header) - numeric, numeric)
    titles = [list(filter(None, grid.texts(row))) for row in range(number)]
    table = Table(origin, header, body, grid.separator, titles, plan)

    _prove_labels(table, required[0], known)
    if required[0] in plan.columns:
        # The column that will be read comes before those that may not be.
        amounts = plan.having(sorted(NUMERIC, key=lambda role: not plan.is_stated(role)))
        settle_decimal(table, amounts or plan.spare, plan.having((*DATED, "ticker")), grid.decimal)
        table = _data_rows(table, required[0], known).selected()
        _prove_dates(table)
        spans = [] if plan.is_stated("date") else plan.having(["start", "end"])
        settle_date_order(table, spans or plan.having(DATED))
        for role, prove in _PROOFS.items():
            if role in ROLES[origin.table] and plan.is_open(role):
                prove(table, role in required)
    if lacking := _lacking(plan, required):
        raise _ask(table, required, lacking)
    return table


def refuse_namesakes(origin: ReadContext, plan: Plan, roles: Iterable[str]) -> None:
    """Refuse a header in which two columns have the name that gave one of ``roles``."""
    for role in (role for role in roles if plan.evidence.get(role) is Evidence.NAMED):
        alike = [k for k, name in plan.header.items() if key(name) == key(plan.name(role))]
        if len(alike) > 1:
            problem = f"two columns are named {plan.name(role)}. Keep one, or say which is meant."
            raise plan.question(origin, problem, **{role: alike})


def date_columns(table: Table, among: Iterable[int]) -> list[int]:
    """Those of the columns ``among`` that hold dates."""
    # Under a header that says nothing, a spreadsheet's counts of days since 1980 are dates too.
    counts = table.plan.evidence.get("ticker") is not Evidence.NAMED

    def is_day(text: str) -> bool:
        return is_date(text) or (
            counts and len(text) == 5 and "29221" <= text < "48000" and text.isdecimal()
        )

    cells = {k: _first_cells(table, k) for k in among}
    return [k for k, texts in cells.items() if sum(map(is_day, texts)) > 0.8 * len(texts)]


def is_whole(total: np.ndarray, within: float) -> np.ndarray:
    """Whether each total is 1 or 100, ``within`` that share of it."""
    return (np.abs(total - 1) <= within) | (np.abs(total / 100 - 1) <= within)


def in_proportion(first: np.ndarray, second: np.ndarray, groups: np.ndarray) -> bool:
    """Whether two columns give the same weights in each of ``groups``, but for rounding."""
    codes = pd.factorize(groups)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        ours, theirs = (v / np.bincount(codes, v)[codes] for v in np.nan_to_num([first, second]))
    # A weight in percent with two decimals is off by up to half of 0.0001.
    return np.allclose(ours, theirs, rtol=0.01, atol=1e-4)


def _lacking(plan: Plan, required: Sequence[str]) -> list[str]:
    given = {"weight" if role in AMOUNTS else role for role in plan.columns} | plan.columns.keys()
    return [role for role in required if role not in given]


def _unnamed(required: Sequence[str]) -> str:
    return f"no row names the columns {' and '.join(required)}"


def _ask(table: Table, required: Sequence[str], lacking: list[str]) -> DataError:
    """The refusal of a table whose values do not show the roles that its header leaves open."""
    plan, dates = table.plan, date_columns(table, table.plan.spare)
    spare = [k for k in plan.spare if k not in dates and _first_cells(table, k)]
    numeric = [k for k in spare if all(map(is_number, _first_cells(table, k)))]
    # The likeliest first: percentages among numbers, and the least varied among words.
    numeric.sort(key=lambda k: "%" not in table.header[k] + _first_cells(table, k)[0])
    words = [k for k in spare if k not in numeric]
    choices = {"sector": sorted(words, key=lambda k: len(table.distinct(k)[1])) + numeric}
    choices[required[0]] = sorted(words, key=lambda k: len(_first_cells(table, k)[0])) + numeric
    return plan.question(
        table.origin,
        f"{_unnamed(required)}, and the values do not show the {' or the '.join(lacking)}. The "
        f"header seems to be {quoted(', '.join(filter(None, table.header)))}.",
        **{role: choices.get(role, numeric) for role in lacking},
    )


def _named_header(grid: Grid, required: Sequence[str]) -> int | None:
    """The first row that names the ``required`` columns and is not a title like Ticker:, SPY."""
    if any(type(grid.origin.options.columns.get(role)) is int for role in (*required, *AMOUNTS)):
        return None

    def is_title(own: list[str], below: Iterable[list[str]]) -> bool:
        # A row of data may say Stock too, but is no wider than its header.
        least = 1 if own[0].endswith(":") else len(own) + 2
        return len(own) <= 2 and any(len(texts) >= least and names(texts) for texts in below)

    def names(texts: list[str]) -> bool:
        return not _lacking(plan_by_names(grid.origin, texts), required)

    rows = [list(filter(None, grid.texts(number))) for number in range(len(grid.head))]
    naming = (k for k, row in enumerate(rows) if names(row) and not is_title(row, rows[k + 1 :]))
    number = next(naming, None)
    # Under a foreign header, Stock may be a cell of the data.
    is_data = number is not None and any(map(is_number, rows[number]))
    return None if is_data and _shaped_header(grid) < (number or 0) else number


def _shaped_header(grid: Grid) -> int:
    """The first row of words that is about as wide as the data. Titles are narrow."""
    rows = [list(filter(None, grid.texts(number))) for number in range(len(grid.head))]
    widest = max(map(len, rows))
    wide = [number for number, row in enumerate(rows) if 3 * len(row) >= 2 * widest]
    stated = [name for name in grid.origin.options.columns.values() if isinstance(name, str)]
    naming = [
        k for k in wide if any(locate(dict(enumerate(rows[k])), n) is not None for n in stated)
    ]
    worded = [k for k in wide[:4] if not any(is_number(t) or is_date(t) for t in rows[k])]
    return (naming or worded or wide)[0]


def _first_cells(table: Table, column: int) -> list[str]:
    texts = map(cell_text, table.body[column].unique()[:20])
    return [text for text in texts if not is_missing(text)]


def _priced(text: str, known: frozenset[str]) -> str:
    """The ticker that a cell could be, or else nothing."""
    if text in known or text.upper() in known:
        return text.upper()
    return next(iter(candidates(text, known)), "") if 0 < len(text) < 30 else ""


def _prove_labels(table: Table, role: str, known: frozenset[str]) -> None:
    """Find the column whose cells match the ``known`` labels, unless the named one does."""
    plan, meant = table.plan, dict(table.origin.options.symbols)

    def matches(column: int) -> set[str]:
        texts = table.distinct(column)[1]
        # Numbers of rows would pass for Hong Kong's tickers.
        if texts[:3] in (["0", "1", "2"], ["1", "2", "3"], ["0", "1"], ["1", "2"]):
            return set()
        return {_priced(meant.get(text.upper(), text), known) for text in texts} - {""}

    def could_match(column: int) -> int:
        return min(len(table.distinct(column)[1]), len(known))

    if plan.evidence.get(role) is Evidence.STATED:
        return
    least = min(2, len(table.body), len(known)) or 1
    if (named := plan.columns.get(role)) is not None:
        count = len(known.intersection(table.distinct(named)[1])) or len(matches(named))
        if 2 * count >= could_match(named) or (count and key(plan.name(role)) in SURE_TICKER):
            return
        least = max(least, 2 * count + 1)
    others = [k for k in plan.header if k != named and table.body[k].dtype.kind != "f"]
    found = {k: own for k in others if len(own := matches(k)) >= max(least, could_match(k) / 4)}
    ranked = sorted(found, key=lambda k: -len(found[k]))
    rivals = [k for k in ranked if 2 * len(found[k] - found[ranked[0]]) > len(found[ranked[0]])]
    if rivals:
        problem = f"several of its columns match the prices' tickers. Say which is the {role}."
        raise plan.question(table.origin, problem, **{role: [ranked[0], *rivals]})
    if ranked:
        plan.keep([other for other, column in plan.columns.items() if column != ranked[0]])
        plan.give(role, ranked[0])


def _data_rows(table: Table, role: str, known: frozenset[str]) -> Table:
    """``table`` without its totals and remarks."""
    label = table.plan.columns[role]

    def is_data(text: str) -> bool:
        odd = not text or " " in text or key(text) in (*TOTALS, key(table.header[label]))
        return not (odd or len(text) > 12 or not text.isascii()) or text.upper() in known

    table, footers = table.without_clutter(label, is_data), {}
    is_foreign = table.plan.evidence[role] is not Evidence.NAMED
    while len(table.body) > 1 + (not is_foreign) and not _priced(
        (last := table.row(-1))[label], known
    ):
        # A total is known in any language by its empty cells, or as the 100% of the rows above.
        is_sparse = not last[label] or last.count("") > table.row(0).count("") + 1
        wholes = [k for k, text in enumerate(last) if re.fullmatch(r"1(00)?([.,]0*)? ?%?", text)]
        # A rate of exchange is 1.00 in every row, and need not be summed.
        wholes = [k for k in wholes if len(table.body) == 2 or table.row(0)[k] != last[k]]
        sums = numbers_among(table, wholes if "weight" in ROLES[table.origin.table] else [])
        is_total = any(np.isclose(np.nansum(v[:-1]), v[-1], rtol=0.02) for v in sums.values())
        if not (is_total or (is_foreign and is_sparse)):
            break
        footers[table.body.index[-1]] = next(filter(None, last))
        table = table.rows(np.arange(len(table.body)) < len(table.body) - 1)
    table.report_footers(dict(sorted(footers.items())))
    return table


def _prove_dates(table: Table) -> None:
    """Find the dates on which the tickers are listed again; or a start, and an end left open."""
    plan, roles = table.plan, ROLES[table.origin.table]
    if "date" not in roles or not all(map(plan.is_open, DATED)):
        return
    dated = date_columns(table, plan.spare)
    tickers = table.texts(plan.columns["ticker"])
    if len(dated) == 1 and tickers.duplicated().mean() > 0.25:
        days = table.distinct(dated[0])
        if 2 * len(days[1]) <= len(tickers):
            plan.give("date", dated[0])
    elif len(dated) == 2 and "start" in roles:
        filled = {k: table.texts(k).str.match(r"(?!.*9999).*\d").mean() for k in dated}
        end, start = sorted(dated, key=filled.__getitem__)
        if filled[end] < filled[start]:
            plan.give("start", start)
            plan.give("end", end)


def _prove_weight(table: Table, _: bool) -> None:
    """Find the column that sums to 1 or to 100 on each date."""
    plan = table.plan
    if any(map(plan.is_stated, AMOUNTS)):
        return
    date = plan.columns.get("date")
    days = np.zeros(len(table.body), int) if date is None else table.distinct(date)[0]
    if len(days) < 2 * (days.max(initial=0) + 1):
        return
    numbers = numbers_among(table, plan.spare)
    whole = [
        column
        for column, values in numbers.items()
        if is_whole(np.bincount(days, np.nan_to_num(values)), 0.05).mean() >= 0.5
        and (np.bincount(days, values > 0) > 1).any()
        and np.nanmin(values) > -0.1 * np.nanmax(values)
    ]
    value = numbers_among(table, [plan.columns["value"]] if "value" in plan.columns else [])
    whole = [
        k for k in whole if any(in_proportion(numbers[k], v, days) for v in value.values())
    ] or whole
    if not all(in_proportion(numbers[k], numbers[whole[0]], days) for k in whole):
        problem = "several of its columns sum to 1 or 100, and differ. Say which is the weight."
        raise plan.question(table.origin, problem, weight=whole)
    if whole:
        plan.give("weight", whole[0])
        exact = (k for k in plan.spare if k in numbers and np.nansum(numbers[k]) > 1000)
        for column in (k for k in exact if in_proportion(numbers[k], numbers[whole[0]], days)):
            if plan.is_open("value"):
                plan.give("value", column)


def _prove_sector(table: Table, required: bool) -> None:
    """Find the column of known sectors' names. Failing that, guess the only one of groups."""
    plan = table.plan
    cells = {k: _first_cells(table, k) for k in plan.spare}
    words = [k for k, c in cells.items() if c and not any(is_number(t) or is_date(t) for t in c)]
    known = [k for k in words if 2 * sum(bool(gics_sector(t)) for t in cells[k]) >= len(cells[k])]
    if len(known) == 1 and (required or len(cells[known[0]]) > 2):
        plan.give("sector", known[0])
        return
    sizes = {k: len(table.distinct(k)[1]) for k in words}
    stocks = len(table.distinct(plan.columns["ticker"])[1])
    groups = [
        k for k in words if 1 < sizes[k] <= 0.8 * stocks or (len(words) == 1 and sizes[k] < 20)
    ]
    if required and len(groups) == 1:
        plan.guess(table.origin, "sector", groups[0], "it alone puts the stocks in groups")


def _prove_only_number(table: Table, role: str) -> None:
    named = [k for k in table.plan.spare if not is_unnamed(table.header[k])]
    numeric = set(numbers_among(table, named)) - set(date_columns(table, named))
    if len(numeric) == 1:
        table.plan.give(role, numeric.pop())


def _prove_shares(table: Table, required: bool) -> None:
    """Find the whole numbers that give another column when they are multiplied by a price."""
    plan = table.plan
    if required and not table.body.empty:
        numbers = numbers_among(table, [k for k in plan.header if k != plan.columns["ticker"]])
        found = {
            shares
            for shares, price, value in permutations(numbers, 3)
            if np.isclose(numbers[shares] * numbers[price], numbers[value], 1e-3).mean() > 0.5
            and not np.nan_to_num(numbers[shares] % 1).any()
            and np.nan_to_num(numbers[price] % 1).any()
            and np.nanmax(numbers[shares]) > 1
        }
        # Brokers repeat the shares as those that are free to sell.
        if len({numbers[k].tobytes() for k in found}) == 1:
            plan.give("shares", min(found))


_PROOFS = {
    "weight": _prove_weight,
    "sector": _prove_sector,
    "shares": _prove_shares,
    "score": lambda table, _: _prove_only_number(table, "score"),
    "volume": lambda table, _: _prove_only_number(table, "volume"),
}
