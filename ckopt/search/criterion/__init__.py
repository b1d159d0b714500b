"""Expected improvement: its formulas, its goal, and its maximization."""
