"""Checking a certificate against its scenario, by arithmetic. It imports the model and the readers, and no solver."""

from distmech.verification.claims import CERTIFICATE_FORMAT, Verdict, judge, verify

__all__ = ["CERTIFICATE_FORMAT", "Verdict", "judge", "verify"]
