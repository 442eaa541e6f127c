"""A log of additions to an index and removals from it, replayed into stays."""

import pandas as pd

from zipline_ssd.data.folder.constituents.snapshots import stays_of
from zipline_ssd.data.sector_names import plain
from zipline_ssd.data.tables.file_formats.opening import open_grid
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.plan import Evidence
from zipline_ssd.data.tables.table import Table

_WORDS = {
    "added": "add added addition in join joined joins entry enter entered inclusion included",
    "removed": (
        "remove removed removal delete deleted deletion drop dropped out leave left leaves exit "
        "exited exclusion excluded"
    ),
    "listed": "current historical member constituent initial snapshot",
}
_ACTIONS = {word: action for action, words in _WORDS.items() for word in words.split()}


def action_column(table: Table) -> int | None:
    """The column that says what happened in each row, by its words or else by its name."""
    plan = table.plan
    others = set(plan.header) - {plan.columns["date"], plan.columns["ticker"]}
    for column in () if plan.evidence.get("action") is Evidence.STATED else sorted(others):
        actions = [_ACTIONS.get(plain(text)) for text in table.distinct(column)[1]]
        # A column of tickers or countries has an ADD or an IN among many other words.
        if {"added", "removed"} & set(actions) and actions.count(None) < len(actions) / 2:
            plan.give("action", column)
            break
    return plan.columns.get("action")


def refuse_bare_changes(origin: Origin) -> None:
    """Refuse a table with a column of additions and one of removals, which lacks the members."""
    grid = open_grid(origin)
    for row in range(len(grid.head)):
        if {"added", "removed"} <= {_ACTIONS.get(plain(text)) for text in grid.texts(row)}:
            raise origin.error(
                "it lists changes to the index, but not its members. Give rows of date, action and "
                "ticker, in which the action is added, removed or, for each member today, current."
            )


def replay_actions(table: Table, column: int, rows: pd.DataFrame) -> pd.DataFrame:
    """``ticker, start, end`` from ``rows`` of date and ticker, and the actions in ``column``.

    A stock that is removed or listed without having been added was a member from the start.
    """
    actions = table.texts(column).map(lambda text: _ACTIONS.get(plain(text)))
    if actions.isna().any():
        problem = "should be added, removed or current. Correct it, or remove the row."
        raise table.error(int(actions.isna().argmax()), column, problem)
    rows = rows.assign(action=actions).sort_values("date", kind="stable")
    lists = rows[rows["action"] == "listed"]
    firsts = rows.sort_values(["date", "action"]).drop_duplicates("ticker")
    # One that the first full list lacks joined later, even if its addition is not logged.
    sizes = lists.groupby("date").size()
    full = sizes.index[sizes > sizes.max() / 2] if sizes.max() > 1 else sizes.index[:0]
    later = (firsts["action"] == "listed") & (firsts["date"] > full.min())
    members = set(firsts["ticker"][(firsts["action"] != "added") & ~later])
    everyone = pd.Index(rows["ticker"].unique(), name="ticker")
    held = {pd.NaT: everyone.isin(members)}
    for day, today in rows.groupby("date"):
        added, removed, listed = (set(today["ticker"][today["action"] == each]) for each in _WORDS)
        # Removed and added at once is a change of company, or of class, under one ticker.
        members = ((listed if day in full else members | listed) - removed) | added
        held[day] = everyone.isin(members)
    table.origin.tell(f"Stays are from the additions and removals under {table.header[column]}.")
    return stays_of(pd.DataFrame(list(held.values()), pd.DatetimeIndex(list(held)), everyone))
