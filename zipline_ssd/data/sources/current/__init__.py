"""Today's S&P 500 from free sources, kept up to date in an ordinary data folder."""

from importlib.util import find_spec

from zipline_ssd.errors import DataError

# Only a fetch imports this package, whose modules need the extra.
if not all(map(find_spec, ("yfinance", "curl_cffi", "lxml"))):
    raise DataError('Fetching needs an extra. Run: pip install "zipline-ssd[yahoo]"')
