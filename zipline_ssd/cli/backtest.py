"""The commands around a zipline run: ``backtest``, ``demo``, ``report`` and ``init``."""

import atexit
import gc
import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from zipline_ssd.cli import options
from zipline_ssd.cli.console import progress_bar, read_data, say
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.text import visible

# zipline's dependencies import these if they are installed, for features that no backtest uses.
_UNUSED = ("dask", "yfinance", "IPython", "ipywidgets")
_ALLOCATIONS_A_COLLECTION = 100_000


@contextmanager
def without_unused_imports() -> Iterator[None]:
    """Inside the block, libraries that zipline can do without seem not to be installed."""
    hidden = [name for name in _UNUSED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


@contextmanager
def few_collections() -> Iterator[None]:
    """Collect garbage seldom, and not at exit: modules and results are many, and all stay alive."""
    usual = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION, *usual[1:])
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@click.command(cls=options.WithSettings)
@options.data_option(required=False)
@click.option("--bundle", metavar="NAME", help="An ingested bundle of ours, in place of --data.")
@options.out_option()
@options.date_options
@click.option("--capital", metavar="N", default=1e7, help="Starting cash.  [default: 10000000]")
@options.setting_options()
@few_collections()
def backtest(
    data: Path | None, bundle: str | None, out: Path, capital: float, **flags: Any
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
    settings = options.take_settings(flags)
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
    _run_and_report(name, settings, out, capital=capital, **flags)


@click.command(cls=options.WithSettings)
@options.out_option(required=False, default="demo-output", show_default=True)
@options.setting_options()
@few_collections()
def demo(out: Path, **flags: str | None) -> None:
    """Backtest a generated market, offline, and write its tear sheet.

    It ingests ssd-sample into a temporary folder, so your own bundles are not touched.

    \b
    Example:
      zipline-ssd demo --out demo-output
    """
    settings = options.take_settings(flags)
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


@click.command()
@click.argument("pickle", metavar="PERF", type=options.PATH)
@options.out_option(
    metavar="OUT",
    help="The folder to write to. An earlier report there is replaced; other files are kept.",
)
def report(pickle: Path, out: Path) -> None:
    """Write the tear sheet and CSV files of a saved zipline run.

    PERF is the pickle that `zipline run -o` saved for an algorithm with a Rebalancer. It must be
    your own: opening a pickle runs any code that its author put in it.

    \b
    Example:
      zipline-ssd report perf.pickle --out results
    """
    from zipline_ssd.safe_writing import check_writable

    check_writable(out)
    click.echo(f"Opening {visible(pickle)}. A pickle can run code, so open only your own.")
    perf = _load(pickle)

    from zipline_ssd.report.run_files import write_report
    from zipline_ssd.report.terminal import print_statistics

    page = write_report(perf, out)
    print_statistics(perf)
    click.echo(f"Wrote {visible(page)}, and the CSV files beside it.")


def _load(path: Path) -> Any:
    import pandas as pd

    remedy = "Give the file that `zipline run -o` wrote"
    if not path.is_file():
        raise DataError(f"There is no file {visible(path)}. {remedy}.")
    try:
        return pd.read_pickle(path)
    except Exception as error:  # Unpickling bytes that are no pickle can raise anything.
        raise DataError(
            f"{visible(path)} cannot be read as a pickle ({visible(error) or 'it ends early'}). "
            f"{remedy}, with the versions of zipline and pandas that are installed here."
        ) from error


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH, default=".")
def init(folder: Path) -> None:
    """Copy the algorithm files to DIR, and register our bundles.

    It adds one import to zipline's extension.py, once, and never overwrites a file.

    \b
    Example:
      zipline-ssd init my-research
    """
    from zipline_ssd.plugin.starter import copy_algorithms, enable_extension

    for line in copy_algorithms(folder):
        click.echo(line)
    click.echo(enable_extension())
    click.echo(
        f"\nNext, in {folder.resolve()}:\n  zipline ingest -b ssd-sample\n"
        "  zipline run -f subset_ssd.py -b ssd-sample -s 2022-01-03 -e 2023-12-29 -o perf.pickle\n"
        "  zipline-ssd report perf.pickle --out results"
    )
