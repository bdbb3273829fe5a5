"""Seeded runs of the policies in a result. Each kind's module has `check` and `prepare`."""
