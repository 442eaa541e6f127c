"""A data folder's tables to a Market: a module for each table, and their assembly."""
