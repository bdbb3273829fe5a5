"""The MDP type, its flows, and every solver for one MDP."""
