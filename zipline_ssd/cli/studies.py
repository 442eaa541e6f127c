"""The commands that run many backtests: ``sweep`` and ``reproduce``."""

from pathlib import Path
from typing import Any

import click

from zipline_ssd.cli import options
from zipline_ssd.cli.console import print_table, progress_bar, read_data, say, warn
from zipline_ssd.errors import DataError, SsdError

_MOST_ROWS_PRINTED = 20
_WARNING_WIDTH = 78


@click.command(cls=options.WithSettings)
@options.data_option()
@click.option(
    "--grid",
    "axes",
    metavar="NAME=A,B",
    multiple=True,
    help="Values of a setting, or of offset: trading days by which the schedule is shifted. "
    "Repeat it for more dimensions.",
)
@click.option(
    "--placebos",
    metavar="N",
    type=click.IntRange(0),
    default=0,
    help="Repeat each row with N seeded signals of noise, such as 19. It needs no grid.",
)
@options.out_option()
@options.jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler's cluster.")
@options.date_options
@options.setting_options(solver="highs, wherever the portfolio is the same")
def sweep(data: Path, axes: tuple[str, ...], placebos: int, out: Path, **flags: Any) -> None:
    """Backtest each combination of a grid of settings.

    Each result is saved as it finishes; after an interruption, the same command resumes. A
    combination that fails is a row with its error, and the exit status is 1 only if all do.

    \b
    Example:
      zipline-ssd sweep --data my-data --grid band=0.01,0.05 --grid offset=0,7,14 --out sweep
    """
    if not (axes or placebos):
        raise click.UsageError("Give --grid NAME=A,B, or --placebos N, or both.")
    grid = _parse_grid(axes)
    from zipline_ssd.report.terminal import first_warnings, where_the_others_are
    from zipline_ssd.research.sweep import sweep as run_sweep
    from zipline_ssd.research.sweep_result import findings, table_cells

    market = read_data(data, doubts=False)
    with progress_bar("Backtests") as progress:
        result = run_sweep(
            market, grid, placebos=placebos, out=out, progress=progress, **options.given(flags)
        )
    if result.reused:
        say(f"Reused {result.reused} saved results.")
    table = result.table
    best = table.sort_values("fv", ascending=False, kind="stable").index[:_MOST_ROWS_PRINTED]
    title = "Results" if len(best) == len(table) else f"The {len(best)} highest final values"
    print_table(title, table_cells(result).loc[best.sort_values() + 1])
    click.echo("\n" + "\n".join(findings(result)))
    click.echo(f"\nTable: {out / 'results.csv'}\nPage: {out / 'sweep.html'}")
    for _, lines in first_warnings(result.warnings, _WARNING_WIDTH):
        warn(" ".join(map(str.strip, lines)))
    if others := where_the_others_are(result.warnings):
        say(others)
    errors = table["error"][table["error"] != ""]
    if len(errors) == len(table):
        raise SsdError(f"Every combination failed. The first: {errors.iloc[0]}")
    if len(result.placebos) and len(failed := result.placebos.query("error != ''")):
        warn(f"{len(failed)} of the placebos failed. The first: {failed['error'].iloc[0]}")
    if len(errors):
        warn(f"{len(errors)} of {len(table)} combinations failed. The first: {errors.iloc[0]}")


def _parse_grid(axes: tuple[str, ...]) -> dict[str, list[str]]:
    grid: dict[str, list[str]] = {}
    for axis in axes:
        name, equals, values = axis.partition("=")
        if not equals:
            raise DataError(f"--grid {axis} has no values. Write it like --grid band=0.01,0.05.")
        listed = [value for value in values.split(",") if value.strip()]
        grid.setdefault(name.strip().replace("-", "_"), []).extend(listed)
    return grid


@click.command()
@options.data_option(required=False, help="A data folder; by default the authors' files.")
@click.option(
    "--dataset",
    type=click.Choice(["sp500", "ff49"]),
    help="Which of the authors' data sets to download, without --data.  [default: sp500]",
)
@options.out_option()
@options.jobs_option
def reproduce(data: Path | None, dataset: str | None, out: Path, jobs: int) -> None:
    """Redo the paper's tables and figures, beside the published ones.

    It uses the paper's settings, and also shows how far equally optimal answers of the paper's
    single stage drift apart.

    \b
    Example:
      zipline-ssd reproduce --data sp500 --jobs 2 --out paper
    """
    if data and dataset:
        raise click.UsageError("Give either --data DIR or --dataset NAME.")
    from zipline_ssd.research.reproduction import run_reproduction
    from zipline_ssd.research.reproduction_files import table2_cells, write_reproduction
    from zipline_ssd.safe_writing import check_writable

    check_writable(out)
    if data is None:
        from zipline_ssd.plugin.bundles import download

        data = download(dataset or "sp500", show_progress=True)
    market = read_data(data)
    with progress_bar("Backtests") as progress:
        reproduction = run_reproduction(market, jobs, progress)
    page = write_reproduction(reproduction, out)
    print_table("Table 2", table2_cells(reproduction))
    finals = reproduction.single_stage["fv"]
    click.echo(
        f"\n{len(finals)} equally optimal single-stage runs ended between {finals.min():.2f} and "
        f"{finals.max():.2f}.\nPage: {page}"
    )
    if reproduction.mismatch:
        warn(reproduction.mismatch)
