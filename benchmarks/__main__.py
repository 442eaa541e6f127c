"""Print the table of docs/performance.md."""

import os
import platform
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from benchmarks import budget, commands, holdings, optimiser, reading
from benchmarks.sweeps import sweeps
from benchmarks.timing import Row
from tests.markets import write_folder
from zipline_ssd import SsdWarning, read_market, sample_market
from zipline_ssd.plugin.backtest import private_root

PARTS = ("optimiser", "limits", "scaling", "run", "data", "sweeps")


@click.command()
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="Default: generated.")
@click.option("--only", type=click.Choice(PARTS), multiple=True, help="Default: every part.")
def main(data: Path | None, only: tuple[str, ...]) -> None:
    """Measure speed ratios; the exit status is 1 if one misses its goal."""
    warnings.simplefilter("ignore", SsdWarning)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("cvxpy", "clarabel", "highspy"))
    click.echo(f"{platform.machine()}, {os.cpu_count()} cores; {libraries}\n")
    click.echo("| Work | Seconds | Baseline | Ratio | Goal |\n|---|---|---|---|---|")
    rows = []
    with TemporaryDirectory() as scratch, private_root():
        if data is None:
            data = write_folder(sample_market(stocks=584, sessions=1343), Path(scratch, "market"))
        for row in measure(data.resolve(), Path(scratch), only or PARTS):
            click.echo(row)
            rows.append(row)
    raise SystemExit(0 if all(row.met for row in rows) else 1)


def measure(folder: Path, scratch: Path, parts: tuple[str, ...]) -> Iterator[Row]:
    market = read_market(folder)
    targets = "paper" if market.benchmark.name == "SP500" else "count"
    if "optimiser" in parts:
        yield from optimiser.against_textbook(market, targets)
    if "limits" in parts:
        yield from budget.budgeted_decisions(market, targets)
        yield from holdings.limited_holdings(market, targets)
    if "scaling" in parts:
        yield from optimiser.scaling()
        yield from budget.scaling()
    if "run" in parts:
        yield from commands.whole_run(market, folder, targets, scratch)
    if "data" in parts:
        yield Row("reading the folder, against `read_csv`", *reading.measure(folder), 4, False)
        yield from commands.ingestion(scratch)
    if "sweeps" in parts:
        yield from sweeps(market, targets, scratch)


if __name__ == "__main__":
    main()
