"""What the index holds at a close, given or estimated, and the risk of straying from it."""
