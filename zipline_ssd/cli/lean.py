"""Sparing a command that runs zipline some work that changes no result."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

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
