import warnings

import pytest

from zipline_ssd import SsdWarning


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    """So that every test of a clean file also shows that it is read without a warning."""
    with warnings.catch_warnings():
        for category in (SsdWarning, FutureWarning, RuntimeWarning):
            warnings.simplefilter("error", category)
        yield
