"""Linear programs, their certificates, and branch-and-bound. Nothing here knows about MDPs."""
