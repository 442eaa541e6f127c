"""Many runs: replay, sweeps and the paper's tables."""
