"""``zipline-ssd backtest`` and ``demo``: a zipline run and its report."""

import logging
import math
from pathlib import Path
from typing import Any

import click

from zipline_ssd.cli import options
from zipline_ssd.cli.console import progress_bar, read_data, say
from zipline_ssd.cli.lean import few_collections, without_unused_imports
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.settings import Settings


@click.command(cls=options.WithSettings)
@options.data_option(required=False)
@click.option("--bundle", metavar="NAME", help="An ingested bundle of ours, in place of --data.")
@options.out_option
@options.date_options
@click.option("--capital", metavar="N", default=1e7, help="Starting cash.  [default: 10000000]")
@options.setting_options()
@few_collections()
def backtest(
    data: Path | None,
    bundle: str | None,
    out: Path,
    start: str | None,
    end: str | None,
    capital: float,
    **flags: str | None,
) -> None:
    """Run a strategy in zipline, and write its tear sheet.

    The data folder is ingested first, if it has changed since the last time.

    \b
    Example:
      zipline-ssd backtest --data my-data --cost-bps 10 --max-weight 0.05 --out results
    """
    if (data is None) == (bundle is None):
        raise click.UsageError("Give either --data DIR or --bundle NAME.")
    if not 0 < capital < math.inf:
        raise DataError(f"The capital cannot be {capital:g}. Give a positive amount.")
    settings = Settings(**options.given(flags))
    from zipline_ssd.safe_writing import check_writable

    check_writable(out)
    market = read_data(data, doubts=False) if data else None
    with without_unused_imports():
        from zipline_ssd.plugin.backtest import ingest_if_changed, load_bundle

    if data and market:
        name, changed = ingest_if_changed(data, market)
        say(f"Ingested as {name}." if changed else f"Unchanged since it was ingested as {name}.")
    else:
        load_bundle(name := str(bundle))
    _run_and_report(name, settings, out, start=start, end=end, capital=capital)


@click.command(cls=options.WithSettings)
@click.option(
    "--out",
    metavar="DIR",
    type=options.PATH,
    default="demo-output",
    show_default=True,
    help="The folder to write to.",
)
@options.setting_options()
@few_collections()
def demo(out: Path, **flags: str | None) -> None:
    """Backtest a generated market, offline, and write its tear sheet.

    It ingests ssd-sample into a temporary folder, so your own bundles are not touched.

    \b
    Example:
      zipline-ssd demo --out demo-output
    """
    settings = Settings(**options.given(flags))
    say("Generating a synthetic market, and ingesting it as ssd-sample.")
    from zipline_ssd.data.sources.sample import sample_market
    from zipline_ssd.safe_writing import check_writable

    check_writable(out)
    with without_unused_imports():
        from zipline_ssd.plugin.backtest import ingest_market, private_root

    with private_root():
        ingest_market("ssd-sample", sample_market())
        _run_and_report("ssd-sample", settings, out)


def _run_and_report(bundle: str, settings: Settings, out: Path, **run: Any) -> None:
    from zipline_ssd.plugin.backtest import run_backtest
    from zipline_ssd.report.run_files import write_report
    from zipline_ssd.report.terminal import print_statistics

    # What the run would log on its way is in its results, and is told below in order of effect.
    log = logging.getLogger("zipline_ssd")
    usual = log.level
    log.setLevel(logging.ERROR)
    try:
        with progress_bar("Trading days") as progress:
            perf = run_backtest(bundle, settings, progress=progress, **run)
    finally:
        log.setLevel(usual)
    print_statistics(perf)
    click.echo(f"Tear sheet: {write_report(perf, out)}")
