"""Any file to a table of typed cells: headers, dates, numbers, tickers, and notes on the reading."""
