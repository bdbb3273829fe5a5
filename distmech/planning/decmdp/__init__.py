"""Teams whose agents move independently and share rewards."""
