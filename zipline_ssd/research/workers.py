"""Running batches in this process, on local cores, or on a Dask cluster."""

import pickle
import signal
import sys
import warnings
from collections import Counter
from collections.abc import Generator, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import lru_cache
from importlib.metadata import version
from multiprocessing import resource_tracker
from tempfile import TemporaryDirectory
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.externals.loky.backend import resource_tracker as loky_tracker

from zipline_ssd.data.market import Market
from zipline_ssd.data.store import load_market, save_market
from zipline_ssd.errors import DataError, SsdError
from zipline_ssd.research.trials import Batch, Outcomes, run_batch
from zipline_ssd.version import __version__

Finished = Generator[Outcomes, None, None]

_SECONDS_TO_CONNECT = 15
_MOST_TRIES = 3


def run_batches(market: Market, batches: list[Batch], jobs: int, scheduler: str | None) -> Finished:
    """Each batch's outcomes, in the order in which they finish."""
    if jobs == 0:
        raise DataError("jobs cannot be 0. Give a number of processes, or -1 for one a core.")
    if scheduler and jobs != 1:
        raise DataError("Give jobs for local cores or a scheduler for a cluster, not both.")
    processes = min(effective_n_jobs(jobs), len(batches))
    if scheduler and batches:
        yield from _on_cluster(market, batches, scheduler)
    elif processes > 1:
        yield from _on_cores(market, batches, processes)
    else:
        yield from (run_batch(market, batch) for batch in batches)


def _on_cores(market: Market, batches: list[Batch], processes: int) -> Finished:
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning)  # Cancelled by Ctrl-C.
        save_market(market, folder)
        parallel = Parallel(
            processes,
            return_as="generator_unordered",
            batch_size=1,
            # Ctrl-C reaches every process of the terminal; the parent alone should answer it.
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),
        )
        try:
            with _ctrl_c_held_back():
                finishing = parallel(delayed(_run_stored)(folder, batch) for batch in batches)
            yield from finishing
        except BrokenProcessPool as error:
            raise SsdError(
                "A worker process was killed, perhaps for lack of memory. Run the command again, "
                "with fewer jobs; a sweep resumes where it stopped."
            ) from error


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Processes started here inherit that, which covers their imports, before any initializer."""
    if sys.platform == "win32":
        yield
        return
    # Starting these helper processes lets Ctrl-C through again, so they must come first.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _run_stored(folder: str, batch: Batch) -> Outcomes:
    return run_batch(_stored_market(folder), batch)


@lru_cache(maxsize=1)
def _stored_market(folder: str) -> Market:
    """Each process reads the market once, however many batches it runs."""
    return load_market(folder)


def _on_cluster(market: Market, batches: list[Batch], scheduler: str) -> Finished:
    try:
        from distributed import KilledWorker, as_completed
    except ImportError:
        raise DataError('A cluster needs Dask. Run: pip install "zipline-ssd[dask]"') from None
    with _connect(scheduler) as client:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, unlike scattered data, the market survives the workers that hold it. Dask
            # copies it to each worker once.
            shared = client.submit(pickle.loads, pickle.dumps(market), pure=False)
        running: dict[Any, Batch] = {}
        finishing, tries = as_completed(loop=client.loop), Counter[Batch]()

        def submit(batch: Batch) -> None:
            future = client.submit(run_batch, shared, batch, pure=False)
            running[future] = batch
            tries[batch] += 1
            finishing.add(future)

        for batch in batches:
            submit(batch)
        for future in finishing:
            batch = running.pop(future)
            try:
                outcomes = future.result()
            except KilledWorker as error:
                outcomes = batch.failed(error)
            except Exception as error:
                # Dask can lose a result whose worker dies just before it is fetched.
                if tries[batch] < _MOST_TRIES and client.status == "running":
                    submit(batch)
                    continue
                raise SsdError(
                    f"The cluster at {scheduler} failed ({type(error).__name__}: {error}). Mend it "
                    "and run the command again; a sweep resumes where it stopped."
                ) from error
            yield outcomes


def _connect(scheduler: str) -> Any:
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"No Dask scheduler answers at {scheduler}. Check the address, such as "
            "tcp://127.0.0.1:8786, or use jobs for local cores."
        ) from error
    try:
        client.wait_for_workers(1, timeout=4 * _SECONDS_TO_CONNECT)
        installed = client.run(version, "zipline-ssd", on_error="return")
        # An error other than a missing package means a worker that is just leaving.
        wrong = [
            worker
            for worker, found in installed.items()
            if isinstance(found, str | ImportError) and found != __version__
        ]
        problem = f"The worker {wrong[0]} lacks zipline-ssd {__version__}." if wrong else None
    except TimeoutError:
        problem = f"The cluster at {scheduler} has no workers."
    if problem:
        client.close()
        raise DataError(f"{problem} Start workers that have this version installed.")
    return client
