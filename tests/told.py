def told(decided):
    """The words of each diagnostic of a decision or its targets, by code."""
    return {each.code: each.text for each in decided.diagnostics}
