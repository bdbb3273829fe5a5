"""Separable bilinear programs, and the teams and games that they model (Petrik and Zilberstein 2009)."""
