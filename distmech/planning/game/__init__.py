"""Two players who each want their own payoff."""
