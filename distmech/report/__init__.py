"""A result as one HTML page, as tables, and in a notebook. Each kind's module has `TABLES` and `sections`."""
