"""Each ticker's sectors, and each sector's index, target and bounds."""

import re
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.constituents.stock_lists import (
    as_priced,
    dated_tickers,
    presence,
    read_spans,
    span_mask,
    stays_of,
    told_apart,
    with_prices,
)
from zipline_ssd.data.sector_names import gics_sector, plain
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.detection import open_table
from zipline_ssd.data.tables.numerals import parse_numbers
from zipline_ssd.data.tables.roles import key
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

_NUMBERED_SECTOR = re.compile(r"(tags?|sector|subset)\d+")
_EXPOSURES = ("target", "lower", "upper")


def read_sectors(origin: ReadContext, prices: pd.DataFrame) -> tuple[pd.DataFrame, set[str]]:
    """``ticker, sector, start, end`` for the priced tickers, and every sector named."""
    tickers = prices.columns
    table = told_apart(open_table(origin, ("ticker", "sector"), tickers), tickers)
    plan, spans = table.plan, _dated_rows(table)
    used = [plan.columns["sector"]]
    if more := [k for k in plan.spare if _NUMBERED_SECTOR.fullmatch(key(table.header[k]))]:
        used = sorted(used + more)
        origin.tell(f"Sectors are from {some_of(table.header[k] for k in used)}.")
        plan.header = {k: name for k, name in plan.header.items() if k not in more}
    plan.tell(origin)
    rows = pd.concat([spans.assign(sector=table.texts(position)) for position in used])
    rows = _with_a_sector(rows)
    if rows.empty:
        raise origin.error("it gives no ticker a sector. Fill it in, or remove the file.")
    rows = rows.assign(
        ticker=as_priced(origin, rows["ticker"], tickers),
        sector=_one_spelling_each(origin, rows["sector"]),
    )
    if "date" in rows:
        origin.tell("A stock's sectors change on the dates that give it others.")
        rows = with_earlier_members(origin, _sector_stays(rows), prices.notna(), everyone=True)
    elif spans[["start", "end"]].isna().all(axis=None):
        text = "It has no dates, so a stock that changed sector is in its later one throughout."
        origin.tell(text, "undated-sectors")
    priced = rows[with_prices(origin, rows["ticker"], tickers)]
    priced = priced[["ticker", "sector", "start", "end"]].drop_duplicates()
    open_starts = priced[priced["end"].isna()].groupby("ticker")["start"].nunique()
    if "date" not in spans and len(moved := open_starts.index[open_starts > 1]):
        origin.warn(
            f"These join a second sector and never leave the first, so they are in both: "
            f"{some_of(moved)}. If they moved, give the earlier row an end."
        )
    return priced.sort_values(["ticker", "start"], ignore_index=True), set(rows["sector"])


def sectors_of_holdings(
    origin: ReadContext, rows: pd.DataFrame | None, tickers: pd.Index
) -> pd.DataFrame:
    """``ticker, sector, start, end`` from the dated ``rows`` of the index_weights table, if any."""
    if rows is None or (rows := _with_a_sector(rows[rows["ticker"].isin(tickers)])).empty:
        types = {"ticker": object, "sector": object, "start": "M8[ns]", "end": "M8[ns]"}
        return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})
    names = _one_spelling_each(origin, rows["sector"])
    # Over the years a fund renames its sectors, and each stays one sector with one index.
    names, renamed = _commonest_of_each(names, lambda name: gics_sector(name) or name)
    origin.tell(f"It gives the sectors, each from its date{renamed and f', with {renamed}'}.")
    return _sector_stays(rows.assign(sector=names))


def with_earlier_members(
    origin: ReadContext, sectors: pd.DataFrame, members: pd.DataFrame, everyone: bool = False
) -> pd.DataFrame:
    """``sectors``, with the first one open for a stock that is a member before it, or for all."""
    starts = sectors.groupby("ticker")["start"].min()
    joined = members.idxmax()[members.any()].reindex(starts.index)
    if len(early := starts.index[joined < starts]):
        origin.warn(
            f"Stocks get their first sector in it before that row's date, which is hindsight: "
            f"{some_of(early)}. To say otherwise, give a sectors table with earlier dates.",
            "sectors-with-hindsight",
            tickers=tuple(early),
            last=str(starts[early].max().date()),
            first=str(joined[early].min().date()),
        )
    first = sectors["start"] == sectors["ticker"].map(starts)
    opened = first & (sectors["ticker"].isin(early) | everyone)
    return sectors.assign(start=sectors["start"].mask(opened))


def subsets_with_stocks(
    origin: ReadContext, subsets: pd.DataFrame, sectors: pd.DataFrame, eligible: pd.DataFrame
) -> pd.DataFrame:
    """The subsets that have stocks, after noting those that have none and the stocks in none."""
    if subsets.empty:
        return subsets
    homeless = eligible & ~span_mask(sectors, eligible.index, eligible.columns)
    if len(firsts := homeless.idxmax()[homeless.any()]):
        names = some_of(f"{ticker} (first on {day.date()})" for ticker, day in firsts.items())
        origin.warn(f"Members without a sector, which subset SSD needs: {names}.")
    filled = subsets.index.isin(sectors["sector"])
    if names := some_of(subsets.index[~filled]):
        origin.warn(f"Sectors without a priced stock were left out: {names}.")
    return subsets[filled]


def _dated_rows(table: Table) -> pd.DataFrame:
    """``ticker, start, end`` by line; or ``ticker, date``, if the table is a list on each date."""
    plan = table.plan
    is_one_list = table.tickers(plan.columns["ticker"]).is_unique and not plan.is_stated("date")
    if plan.having(["start", "end"]) or is_one_list:
        plan.columns.pop("date", None)
    return dated_tickers(table) if "date" in plan.columns else read_spans(table)


def _with_a_sector(rows: pd.DataFrame) -> pd.DataFrame:
    # NA is as likely North America as no value.
    blanks = [name for name in rows["sector"].unique() if name != "NA" and is_missing(name)]
    return rows[~rows["sector"].isin(blanks)]


def _sector_stays(rows: pd.DataFrame) -> pd.DataFrame:
    """``ticker, sector, start, end`` from dated rows. A sector holds until another is given."""
    present = presence(rows, ["ticker", "sector"])
    given = presence(rows, ["ticker"])[present.columns.get_level_values("ticker")].to_numpy()
    stays = stays_of(present.astype(float).where(given).ffill() > 0)
    return stays.sort_values(["ticker", "start"], ignore_index=True)


def _one_spelling_each(origin: ReadContext, names: pd.Series) -> pd.Series:
    """Sector names with differences of case and spacing resolved to the commonest spelling."""
    # Other punctuation tells subsets apart, as with the ratings A+ and A-.
    spacing = r"[ _]|(?<=\w)-(?=\w)|\.$"
    names, merged = _commonest_of_each(names, lambda name: re.sub(spacing, "", name.casefold()))
    if merged:
        origin.warn(f"Spellings of one sector were merged: {merged}.")
    return names


def _commonest_of_each(names: pd.Series, kind: Callable[[str], str]) -> tuple[pd.Series, str]:
    """Each of ``names`` as the commonest of its ``kind``, and the changes in words."""
    usual: dict[str, str] = {}
    counts = names.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    chosen = {name: usual.setdefault(kind(name), name) for name in counts.index}
    changes = some_of(f"{old} as {new}" for old, new in chosen.items() if old != new)
    return names.map(chosen), changes


def alike(name: str, candidates: Collection[str]) -> list[str]:
    """The ``candidates`` most like ``name``: the same, or spelt alike, or the same GICS sector."""
    for form in (str, str.casefold, plain, gics_sector):
        if form(name) and (found := [other for other in candidates if form(other) == form(name)]):
            return found
    return []


def read_subsets(origin: ReadContext, sectors: Collection[str]) -> pd.DataFrame:
    """``benchmark, target, lower, upper`` for each of ``sectors``; empty or NaN if not given."""
    blank = {"benchmark": "", **dict.fromkeys(_EXPOSURES, np.nan)}
    subsets = pd.DataFrame(blank, index=pd.Index(sorted(sectors), dtype=object))
    if not origin.given:
        return subsets
    if not sectors:
        raise origin.error(
            "nothing says which stocks are in these subsets. Add sectors.csv, with the columns "
            "ticker and sector."
        )
    table = open_table(origin, ("subset",), [sector.upper() for sector in sectors])
    plan = table.plan
    label = plan.columns["subset"]
    plan.tell(origin)
    if unused := [column for column in plan.spare if table.header[column]]:
        origin.warn(
            "Columns other than subset, benchmark, target, lower and upper were left out: "
            f"{some_of(table.header[k] for k in unused)}. To give one a role: "
            + plan.overruling(origin, "upper" if "target" in plan.columns else "target", unused[0]),
            "unused-column",
        )
    rows = _fractions(table).reindex(columns=subsets.columns).assign(benchmark="")
    if "benchmark" in plan.columns:
        symbols = table.texts(plan.columns["benchmark"])
        rows["benchmark"] = ["" if is_missing(symbol) else symbol for symbol in symbols]
    seen: dict[str, int] = {}
    for position, name in enumerate(table.texts(label)):
        if len(matches := alike(name, sectors)) != 1:
            known = some_of(sorted(matches or sectors), 15)
            raise table.error(position, label, f"must be one of the sectors: {known}.")
        first = seen.setdefault(matches[0], position)
        if not rows.iloc[position].equals(rows.iloc[first]):
            other = origin.where([table.body.index[first]])
            raise table.error(position, label, f"disagrees with {other}. Keep one row.")
        subsets.loc[matches[0]] = rows.iloc[position]
    return subsets


def _fractions(table: Table) -> pd.DataFrame:
    """The targets and bounds as fractions, a row for each of the table's."""
    given = {role: table.plan.columns[role] for role in _EXPOSURES if role in table.plan.columns}
    positions = list(given.values())
    values = parse_numbers(table, positions, percent=True).copy()
    bare = np.ones(values.shape, dtype=bool)
    for k, position in enumerate(positions):
        bare[:, k] = ["%" not in text for text in table.texts(position)]
        if "%" in table.header[position]:
            values[bare[:, k], k] /= 100
            bare[:, k] = False
    # One number a little over 1 is more likely a slip than a sign of percentages.
    if (values[bare] > 1).sum() > 1 or (values[bare] >= 10).any():
        table.origin.warn("Some targets or bounds are above 1, so all were read as percentages.")
        values[bare] /= 100
    for row, k in np.argwhere((values < 0) | (values > 1))[:1]:
        raise table.error(row, positions[k], "is not a share. Write it like 0.25 or 25%.")
    frame = pd.DataFrame(values, columns=list(given)).reindex(columns=list(_EXPOSURES))
    for low, high in (("lower", "upper"), ("lower", "target"), ("target", "upper")):
        for row in np.flatnonzero(frame[low] > frame[high])[:1]:
            raise table.error(row, given[low], f"is above the row's {high}. Correct one of them.")
    return frame
