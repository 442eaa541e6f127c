"""Registering and ingesting our bundles."""

import os
import sqlite3
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click
from zipline.data import bundles
from zipline.utils.paths import zipline_root

from zipline_ssd.data.market import Market
from zipline_ssd.data.sources.sample import sample_market
from zipline_ssd.data.store import save_market
from zipline_ssd.errors import DataError, SsdError
from zipline_ssd.plugin.bars import write_bars
from zipline_ssd.plugin.calendars import keep_calendar_starts
from zipline_ssd.plugin.ingestions import (
    bundle_folder,
    clear_incomplete,
    pass_over_stray_files,
    read_the_clock_at_each_run,
    staged,
)

# Given zipline's environment and whether to show progress, a market and lines to print about it.
Loader = Callable[[Mapping[str, str], bool], tuple[Market, list[str]]]


def register_folder(
    name: str, path: str | os.PathLike[str] | Market, calendar: str | None = None, **options: Any
) -> None:
    """Register a data folder or a market as a bundle, for ``zipline ingest -b name``.

    Parameters
    ----------
    name
        The bundle's name.
    path
        The folder, which each ingest reads; a relative path counts from the working directory of
        this call. Or a `Market`, such as :func:`make_market` gives.
    calendar
        An ``exchange_calendars`` name such as ``"XLON"``; by default New York's. ``zipline run``
        needs the same name as ``--trading-calendar``.
    **options
        The other options of :func:`read_market`.
    """
    if isinstance(path, Market):
        from zipline_ssd.data.folder.summary import summary

        if options or calendar not in (None, path.calendar):
            raise DataError("A Market has its calendar and options. Give them to make_market.")
        register(name, lambda environ, show_progress: (path, [summary(path)]))
        return
    folder = Path(path).expanduser().absolute()
    register(name, lambda environ, show_progress: _read(folder, calendar=calendar, **options))


def register_sample(name: str, **size: int) -> None:
    """Register a generated market as a bundle; ``size`` is as for :func:`sample_market`."""

    def load(environ: Mapping[str, str], show_progress: bool) -> tuple[Market, list[str]]:
        market = sample_market(**size)
        return market, [f"Generated {market.prices.shape[1]} stocks. This market is synthetic."]

    register(name, load)


def register_defaults() -> None:
    """Register the standard bundles, but for any name that the user has taken."""
    if "ssd-sample" not in bundles.bundles:
        register_sample("ssd-sample")
    loaders: dict[str, Loader] = {"ssd-folder": _from_environment, "ssd-sp500-current": _current}
    loaders |= {f"ssd-{dataset}": _downloaded(dataset) for dataset in ("sp500", "ff49")}
    for name, load in loaders.items():
        if name not in bundles.bundles:
            register(name, load)


def register(name: str, load: Loader) -> None:
    """Register ``load`` under ``name``, in place of any earlier bundle of that name."""

    def ingest(environ: Mapping[str, str], *arguments: Any) -> None:
        *_, show_progress, output_dir = arguments
        try:
            with staged(Path(output_dir)) as staging:
                market, lines = load(environ, show_progress)
                lines = lines + write_bars(market, staging, show_progress)
                save_market(market, staging)
        except Exception as error:
            if (refusal := _refusal_behind(error)) is None:
                raise
            raise DataError(
                f"The bundle {name} could not be written: {refusal}. Check the disk's free space "
                "and permissions, and ingest again; earlier ingestions are unchanged."
            ) from error
        read_the_clock_at_each_run()
        for line in lines:
            click.echo(line, err=True)

    if name in bundles.bundles:
        bundles.unregister(name)
    # zipline's own writers copy their files in after we return, when a kill would break the bundle.
    bundles.register(name, ingest, create_writers=False)
    clear_incomplete(bundle_folder(name))
    keep_calendar_starts(bundle_folder(name))
    pass_over_stray_files()
    read_the_clock_at_each_run()


def _refusal_behind(error: BaseException | None) -> BaseException | None:
    """The disk's or SQLite's own error, which SQLAlchemy and pandas wrap in theirs."""
    if error is None or isinstance(error, SsdError):
        return None
    if isinstance(error, OSError | sqlite3.OperationalError):
        return error
    return _refusal_behind(error.__cause__)


def _read(folder: Path, **options: Any) -> tuple[Market, list[str]]:
    # The readers load here, not with the extension, which every zipline command imports.
    from zipline_ssd.data.folder.assembly import read_folder
    from zipline_ssd.data.folder.summary import short_report

    reading = read_folder(folder, **options)
    return reading.market, short_report(reading)


def _from_environment(environ: Mapping[str, str], show_progress: bool) -> tuple[Market, list[str]]:
    if not environ.get("SSD_DATA_DIR"):
        raise DataError(
            "The bundle ssd-folder reads the folder named in SSD_DATA_DIR, which is not set. Set "
            "that environment variable to your data folder, and ingest again."
        )
    return _read(Path(environ["SSD_DATA_DIR"]).expanduser())


def download(dataset: str, show_progress: bool) -> Path:
    """The folder of one of the authors' data sets, downloaded into zipline's home if need be."""
    from zipline_ssd.data.sources.authors import fetch_dataset

    return fetch_dataset(dataset, _downloads(), show_progress=show_progress)


def _downloads() -> Path:
    return Path(zipline_root()) / "ssd-downloads"


def _current(environ: Mapping[str, str], show_progress: bool) -> tuple[Market, list[str]]:
    from zipline_ssd.data.sources.current.update import as_lines, update_folder

    folder = _downloads() / "sp500-current"
    fetched = as_lines(update_folder(folder, show_progress=show_progress))
    market, lines = _read(folder)
    return market, fetched + lines


def _downloaded(dataset: str) -> Loader:
    return lambda environ, show_progress: _read(download(dataset, show_progress))
