"""A user's own account, as a broker exports it, to the shares held."""
