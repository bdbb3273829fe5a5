"""The distribution of what a policy earns or uses in total, and planning under limits on its tail."""
