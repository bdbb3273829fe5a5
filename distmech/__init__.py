"""Checked VCG auctions and planning for agents with Markov decision processes."""
