"""Pricing for any agent whose plans are the solutions of a linear or mixed-integer program."""
