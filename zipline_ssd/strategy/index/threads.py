"""Keeping linear algebra on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """NumPy and SciPy each bring a pool, and on small matrices the two fight over the cores.

    It also keeps rounding, and so a backtest, the same however many workers share the machine.
    """
    with _controller().limit(limits=1, user_api="blas"):
        yield
