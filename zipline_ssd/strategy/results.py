"""The columns that a run adds to zipline's results. They are a stored format.

They hold built-in types only, so a saved run does not depend on this package's classes.
"""

FORMAT = 3

# The same dict on every row: format, settings, source, benchmark, sector_indices, calendar,
# own_slippage, own_commission, unpaid_dividends and versions. Format 2 adds findings: each
# Diagnostic's record, first the data's from the first lookback to the end, then the run's own.
# Format 3 gives them codes, and a decision has diagnostics in place of caveats.
RUN = "ssd_run"

# On the day of a decision, Decision.to_record() and the tickers' sids; otherwise None.
DECISION = "ssd_decision"

# That decision's objective and turnover as plain numbers; otherwise NaN.
MARGIN = "ssd_margin"
TURNOVER = "ssd_turnover"

# Each day: the exact return of the market index, a dict of the sectors' indices' returns, and the
# annual risk-free rate (NaN if the data has none). The first row's returns precede the run.
BENCHMARK_RETURN = "ssd_benchmark_return"
SECTOR_RETURNS = "ssd_sector_returns"
RISK_FREE = "ssd_risk_free"
