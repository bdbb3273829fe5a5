"""Agents with a horizon that only use up resources, priced together by backward induction."""
