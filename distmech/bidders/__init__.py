"""Each kind of agent as a part of the allocation problem: what it can hold, and what that is worth."""
