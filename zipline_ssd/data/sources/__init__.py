"""Where data comes from: a module or folder for each source."""
