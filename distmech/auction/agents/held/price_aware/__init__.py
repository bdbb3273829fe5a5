"""Pricing for agents whose plans use many resources: local search, then a search whose bound knows the prices.

The modules that end in `_kernels` are compiled by Numba, and are imported only once an auction needs them.
"""
