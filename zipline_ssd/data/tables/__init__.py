"""Any file to a table of typed cells: headers, dates, numbers, and notes on the reading."""
