"""What a user states and gets back: the two models, subsets, limits and the Solution."""
