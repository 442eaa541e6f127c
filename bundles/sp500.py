"""The paper's S&P 500, from a local copy: zipline -e bundles/sp500.py ingest -b sp500"""

from zipline_ssd import register_folder

register_folder("sp500", "data/sp500")
