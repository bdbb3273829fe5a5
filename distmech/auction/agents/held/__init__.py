"""Pricing for tabular agents that only hold resources, so that each bundle leaves a plain MDP."""
