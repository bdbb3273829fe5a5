"""The `distmech` command. Numerical libraries load only once a command needs them."""

from distmech.cli.app import main

__all__ = ["main"]
