"""A sweep in words and table cells, for the terminal and the page alike."""

from typing import Any

import pandas as pd

from zipline_ssd.report.measures.significance import CONFIDENCE
from zipline_ssd.report.output.figures_as_text import PAPER_STATISTICS, number, percent
from zipline_ssd.research.sweeps.result import RELATIVE_STATISTICS, Sweep
from zipline_ssd.text import counted


def value_text(value: Any) -> str:
    """A setting's value as it would be typed."""
    if pd.isna(value):
        return "none"
    if isinstance(value, str):
        return value
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def table_cells(result: Sweep) -> pd.DataFrame:
    """The varied settings and the statistics as text, in rows numbered from 1."""
    table = result.table
    cells = table[list(result.varied)].map(value_text)
    for name, (_, decimals, _) in PAPER_STATISTICS.items():
        cells[name] = table[name].map(lambda value, places=decimals: number(value, places))
    for name, heading in RELATIVE_STATISTICS.items():
        cells[heading] = table[name].map(number)
    cells["turnover"] = table["turnover"].map(percent)
    if finals := result.placebo_finals():
        beaten = {
            row: f"{(own < table['fv'][row]).sum()} of {len(own)}" for row, own in finals.items()
        }
        cells["placebos beaten"] = pd.Series(beaten).reindex(table.index, fill_value="n/a")
    return cells.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def findings(result: Sweep) -> list[str]:
    """How much of the sweep luck would explain, a paragraph a test."""
    if result.returns.empty:
        return []
    index_value = (1 + result.benchmark).prod()
    lines = [f"The index ended at {index_value:.2f}. {_of_offsets(result)}"]
    if finals := result.placebo_finals():
        lines.append(_of_placebos(result.table["fv"], finals))
    best = result.deflated_sharpe("index")
    if pd.notna(best.probability):
        row = result.table.index.get_loc(best.best) + 1
        verdict = "That is evidence" if best.probability > CONFIDENCE else "That is not evidence"
        lines.append(
            f"Row {row} has the best Sharpe ratio of returns over the index, {best.sharpe:.2f}. "
            f"With {counted(best.trials, 'row')} tried, luck alone would give "
            f"{best.expected_by_luck:.2f}, and its deflated Sharpe ratio is "
            f"{best.probability:.2f}. {verdict} of skill, which takes more than {CONFIDENCE}."
        )
    return lines


def _of_placebos(real: pd.Series, finals: dict[int, pd.Series]) -> str:
    row = real[list(finals)].idxmax()
    own, several = finals[row], len(finals) > 1
    beaten = int((own < real[row]).sum())
    # Without skill, the real run is as likely to take any place among its placebos.
    chance = 1 - beaten / (len(own) + 1)
    return (
        f"{f'Row {row + 1}, the best,' if several else 'The real run'} ended at {real[row]:.2f} "
        f"and beat {beaten} of {counted(len(own), 'placebo')}, which ended from {own.min():.2f} to "
        f"{own.max():.2f}, with a median of {own.median():.2f}. Noise would rank as high "
        f"{chance:.0%} of the time{', and more often as the best of several' * several}."
    )


def _of_offsets(result: Sweep) -> str:
    spread = result.offset_spread()
    if spread["offsets"].max() < 2:
        return "Add offset to the grid to see how far the schedule alone moves the result."
    widest = spread.loc[(spread["max"] - spread["min"]).idxmax()]
    where = "" if len(spread) == 1 else ", where it mattered most"
    return (
        f"Shifting the schedule alone moved the final value between {widest['min']:.2f} and "
        f"{widest['max']:.2f}{where}; {spread['ahead'].sum()} of "
        f"{counted(spread['offsets'].sum(), 'row')} ended above the index."
    )
