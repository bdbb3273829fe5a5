"""Checking a certificate against its scenario, by arithmetic. It imports the model and the readers, and no solver."""

from distmech.verification.claims import CERTIFICATE_FORMAT, judge, require_provable, verify
from distmech.verification.verdict import Verdict

__all__ = ["CERTIFICATE_FORMAT", "Verdict", "judge", "require_provable", "verify"]
