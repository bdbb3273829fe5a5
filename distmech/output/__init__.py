"""What the kinds share for simulations, pages and terminals."""
