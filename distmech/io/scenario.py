"""`load`, for the private files that an auction names."""

from distmech.files import load as load
