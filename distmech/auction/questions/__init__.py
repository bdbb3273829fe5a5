"""Questions about an auction: what a unit is worth, why an agent lost, and what a policy earns."""
