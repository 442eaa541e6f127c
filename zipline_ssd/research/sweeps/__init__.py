"""A replay for each combination of settings: the grid, saved trials and the page."""
