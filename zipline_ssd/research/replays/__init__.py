"""Backtests without zipline, and the workers that run many of them."""
