"""How a model is solved and proved; start at ``optimise``."""
