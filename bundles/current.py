"""Today's S&P 500 in a folder of your own: zipline -e bundles/current.py ingest -b current

zipline-ssd fetch data/current makes or updates the folder. The standard bundle ssd-sp500-current
takes both steps, with a folder under zipline's home.
"""

from zipline_ssd import register_folder

register_folder("current", "data/current")
