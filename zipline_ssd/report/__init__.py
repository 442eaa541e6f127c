"""A finished run to statistics, figures and a tear sheet."""
