"""Running the strategy in zipline from Python, as the commands do."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from filelock import FileLock
from zipline import get_calendar, run_algorithm
from zipline.data import bundles
from zipline.utils.run_algo import load_extensions

from zipline_ssd.data.market import DateLike, Market
from zipline_ssd.data.store import fingerprint
from zipline_ssd.errors import DataError
from zipline_ssd.plugin.bundles import register, register_defaults
from zipline_ssd.plugin.ingestions import (
    bundle_folder,
    ingestion_time,
    ingestions,
    newest_ingestion,
    stored_market,
)
from zipline_ssd.plugin.rebalancer import Rebalancer
from zipline_ssd.strategy.schedule import market_sessions
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.text import some_of


def run_backtest(
    bundle: str,
    settings: Settings,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    capital: float = 1e7,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """zipline's results for a registered bundle of ours; by default over all the dates it allows.

    ``progress`` is told each day how many of how many sessions are done.
    """
    ingestion = newest_ingestion(bundle)
    market = stored_market(ingestion)
    calendar = get_calendar(market.calendar)
    sessions = market_sessions(market, settings, start, end)
    if start is None:
        sessions = sessions[sessions > calendar.first_session]
    if sessions.empty or sessions[0] <= calendar.first_session:
        raise DataError(
            f"zipline's {calendar.name} calendar starts on {calendar.first_session:%Y-%m-%d}. "
            "Choose dates after that."
        )
    days_done = iter(range(1, len(sessions) + 1))

    def handle_data(context: Any, data: Any) -> None:
        if progress:
            progress(next(days_done), len(sessions))

    def initialize(context: Any) -> None:
        # zipline leaves its databases open, and Windows cannot remove the folder of an open file.
        databases.callback(context.data_portal.adjustment_reader.close)
        databases.callback(context.asset_finder.engine.dispose)
        Rebalancer(context, settings)

    with ExitStack() as databases:
        return run_algorithm(
            start=sessions[0],
            end=sessions[-1],
            initialize=initialize,
            handle_data=handle_data,
            capital_base=capital,
            bundle=bundle,
            bundle_timestamp=ingestion_time(ingestion),
            trading_calendar=calendar,
            default_extension=False,
        )


def load_bundle(name: str) -> None:
    """Make sure that ``name`` is registered, by us or by the user's ``extension.py``."""
    load_extensions(default=True, extensions=(), strict=False, environ=os.environ)
    register_defaults()
    if name not in bundles.bundles:
        raise DataError(
            f"No bundle is registered as {name}. Use one of {some_of(sorted(bundles.bundles), 10)},"
            " or call register_folder in zipline's extension.py."
        )


def ingest_market(name: str, market: Market) -> None:
    register(name, lambda environ, show_progress: (market, []))
    bundles.ingest(name)


def ingest_if_changed(folder: Path, market: Market) -> tuple[str, bool]:
    """Keep a bundle in step with ``folder``. Returns its name, and whether it changed."""
    name = f"ssd-data-{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:12]}"
    register(name, lambda environ, show_progress: (market, []))
    bundle = bundle_folder(name)
    bundle.mkdir(parents=True, exist_ok=True)
    # Another command waits here for the outcome, and then finds nothing to ingest.
    with FileLock(bundle / ".update.lock"):
        # One that was never ingested, or has been damaged since, is ingested now.
        with suppress(DataError):
            if fingerprint(stored_market(newest_ingestion(name))) == fingerprint(market):
                return name, False
        bundles.ingest(name)
        # The one before may still be in use by a run in another terminal.
        for outdated in ingestions(bundle)[:-2]:
            shutil.rmtree(outdated, ignore_errors=True)
    return name, True


@contextmanager
def private_root() -> Iterator[None]:
    """Give zipline an empty, temporary home, so that the user's bundles are left alone."""
    before = os.environ.get("ZIPLINE_ROOT")
    with TemporaryDirectory(ignore_cleanup_errors=True) as root:
        os.environ["ZIPLINE_ROOT"] = root
        try:
            yield
        finally:
            if before is None:
                del os.environ["ZIPLINE_ROOT"]
            else:
                os.environ["ZIPLINE_ROOT"] = before
