"""A folder for each kind of agent, and two for the pricing that kinds share.

`held` prices the agents that only hold resources, and `program` prices any agent that is written as a program.
"""
