"""Importing this module registers the bundles: ``zipline -e zipline_ssd.extension ...``."""

from zipline_ssd.plugin.bundles import register_defaults

register_defaults()
