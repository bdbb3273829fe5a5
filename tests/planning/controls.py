"""A stand-in for the user."""


class CtrlC:
    """Is pressed when it has been asked about `after` times."""

    def __init__(self, after=10**9):
        self.left = after

    def interrupted(self):
        self.left -= 1
        return self.left < 0

    def report(self, progress):
        self.latest = progress
