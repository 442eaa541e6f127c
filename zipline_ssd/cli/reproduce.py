"""``zipline-ssd reproduce``: the paper's tables and figures."""

from pathlib import Path

import click

from zipline_ssd.cli import options
from zipline_ssd.cli.console import print_table, progress_bar, read_data, warn


@click.command()
@options.data_option(required=False, help="A data folder; by default the authors' files.")
@click.option(
    "--dataset",
    type=click.Choice(["sp500", "ff49"]),
    help="Which of the authors' data sets to download, without --data.  [default: sp500]",
)
@options.out_option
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
