"""The cutting plane's master problem, a module for each solver."""
