"""Enhanced indexation by second-order stochastic dominance, for zipline-reloaded."""

__version__ = "1.0.0"
