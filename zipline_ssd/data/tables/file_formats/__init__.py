"""A module for each file format, turning bytes into rows; ``opening`` picks among them."""
