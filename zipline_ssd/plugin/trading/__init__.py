"""What happens to the account: orders, fills, delistings and dividends."""
