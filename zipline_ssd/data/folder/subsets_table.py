"""The subsets table: each sector's index, target and bounds."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from zipline_ssd.data.sector_names import gics_sector, plain
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.detection import open_table
from zipline_ssd.data.tables.numerals import parse_numbers
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

_EXPOSURES = ("target", "lower", "upper")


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
    label, benchmark = plan.columns["subset"], plan.columns.get("benchmark")
    given = {role: plan.columns[role] for role in _EXPOSURES if role in plan.columns}
    plan.tell(origin)
    if unused := [column for column in plan.spare if table.header[column]]:
        origin.warn(
            "Columns other than subset, benchmark, target, lower and upper were left out: "
            f"{some_of(table.header[k] for k in unused)}. To give one a role: "
            + plan.overruling(origin, "upper" if "target" in given else "target", unused[0]),
            "unused-column",
        )
    fractions = _fractions(table, given)
    seen: dict[str, int] = {}
    for position, name in enumerate(table.texts(label)):
        matches = alike(name, sectors)
        if len(matches) != 1:
            known = some_of(sorted(matches or sectors), 15)
            raise table.error(position, label, f"must be one of the sectors: {known}.")
        sector = matches[0]
        symbol = "" if benchmark is None else table.row(position)[benchmark]
        row = pd.Series(
            ["" if is_missing(symbol) else symbol, *fractions.iloc[position]], subsets.columns
        )
        if seen.setdefault(sector, position) != position and not row.equals(subsets.loc[sector]):
            first = origin.where([table.body.index[seen[sector]]])
            raise table.error(position, label, f"disagrees with {first}. Keep one row.")
        subsets.loc[sector] = row
    return subsets


def _fractions(table: Table, given: dict[str, int]) -> pd.DataFrame:
    """The targets and bounds as fractions, a row for each of the table's."""
    positions = list(given.values())
    values = np.empty((len(table.body), 0))
    if positions:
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
            raise table.error(
                int(row), given[low], f"is above the row's {high}. Correct one of them."
            )
    return frame
