"""The only code that imports zipline: bundles, the rebalancer, fills and Pipeline terms."""
