"""Choosing the stocks to hold, under a limit on their number or a minimum position."""
