"""Your own folder on another exchange: zipline -e bundles/london.py ingest -b london

zipline run then needs --trading-calendar XLON.
"""

from zipline_ssd import register_folder

register_folder("london", "data/london", calendar="XLON")
