"""The auction: the auctioneer, the agents' side, their messages, and payments."""
