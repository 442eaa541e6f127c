"""The version, apart from the package root, which would lead to every layer."""

__version__ = "1.2.0"
