"""Dec-POMDPs of two agents, over a finite horizon."""
