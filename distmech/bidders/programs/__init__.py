"""Agents whose plans are the solutions of a linear program, as blocks of the allocation MILP."""
