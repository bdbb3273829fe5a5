"""The kinds of agent, each with its model and its pricing oracle."""
