"""Returns to a Solution: the SSD models and their cutting plane."""
