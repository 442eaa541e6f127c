"""A Market, Settings, a date and holdings to a Decision."""
