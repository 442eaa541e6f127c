"""A finished run to its files, its terminal summary and pyfolio's inputs."""
