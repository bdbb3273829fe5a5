"""Workers, in this process or on Ray. No other subpackage imports ray."""
