"""The user's own allocation or rule, run beside a result's plan on the same random numbers."""
