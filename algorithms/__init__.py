"""Files for ``zipline run -f``. ``zipline-ssd init`` copies them."""
