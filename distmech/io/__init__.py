"""File syntax that the kinds share: YAML, JSON, tables and workbooks."""
