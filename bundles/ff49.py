"""The 49 Fama-French industries, from a local copy: zipline -e bundles/ff49.py ingest -b ff49"""

from zipline_ssd import register_folder

register_folder("ff49", "data/ff49")
