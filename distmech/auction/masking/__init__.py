"""Hiding the agents' models from the auctioneer."""
