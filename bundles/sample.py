"""A generated market of your chosen size: zipline -e bundles/sample.py ingest -b large-sample"""

from zipline_ssd import register_sample

register_sample("large-sample", stocks=500, sessions=1260, seed=1)
