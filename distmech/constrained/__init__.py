"""Auctions with consumables, rules or risk, where a bundle does not leave each agent a plain MDP."""
