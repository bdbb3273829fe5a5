"""Every tolerance, with its reason."""
