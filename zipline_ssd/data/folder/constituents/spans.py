"""From when and until when a ticker belongs to something: as rows say, or as dated lists do."""

import numpy as np
import pandas as pd

from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import parse_dates
from zipline_ssd.data.tables.detection import date_columns
from zipline_ssd.data.tables.plan import Evidence
from zipline_ssd.data.tables.roles import LAST_DAY, key
from zipline_ssd.data.tables.table import Table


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
    dated = date_columns(table, plan.spare)
    for column in dated:
        name = table.header[column] or f"column {column + 1}"
        if refuse and plan.is_open(role):
            problem = (
                f"it is not clear what the dates under {name} are. Remove or name that column."
            )
            ends = dated[1:] if role == "start" and plan.is_open("end") else []
            raise plan.question(
                origin, problem, **{role: [column]} | ({"end": ends} if ends else {})
            )
        remedy = plan.overruling(origin, role, column)
        if plan.evidence.get(role) is not Evidence.STATED:
            origin.warn(
                f"The dates under {name} were not used. If each is a row's {role}: {remedy}",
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
    spans = table.tickers(columns["ticker"]).to_frame("ticker")
    days = dict(
        zip(dated, parse_dates(table, [*dated.values()], True, dated.get("start")), strict=True)
    )
    for name in ("start", "end"):
        spans[name] = days.get(name, np.full(len(spans), "NaT", dtype="datetime64[ns]"))
    is_needed = origin.table == "membership" and len(dated) < 2
    report_other_dates(table, "end" if "start" in dated else "start", refuse=is_needed)
    for line in spans.index[spans["end"] < spans["start"]][:1]:
        raise origin.error(
            f"{spans.at[line, 'ticker']} ends on {spans.at[line, 'end'].date()}, before it starts "
            f"on {spans.at[line, 'start'].date()}. Correct the dates.",
            line,
        )
    if "end" in dated and _ends_are_last_days(table, table.header[dated["end"]]):
        spans["end"] += pd.Timedelta(days=1)
    if len(empty := spans.index[spans["end"] == spans["start"]]):
        origin.warn(
            f"The end is the first day out, so rows that end on their start cover no day: "
            f"{origin.where(empty)}."
        )
    return spans


def _ends_are_last_days(table: Table, name: str) -> bool:
    origin = table.origin
    if origin.options.end_day or key(name) not in LAST_DAY:
        return origin.options.end_day == "in"
    origin.tell(
        f"The date under {name} is taken for the last day in. Is it the first day out? "
        + origin.how_to_set("end_day", "out")
    )
    return True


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
