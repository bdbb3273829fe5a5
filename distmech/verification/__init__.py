"""Checking a certificate against its scenario, by arithmetic. It imports the model and the readers, and no solver."""

from distmech.verification.reading import CERTIFICATE_FORMAT, judge, read_certificate, require_provable, verify
from distmech.verification.verdict import Verdict

__all__ = ["CERTIFICATE_FORMAT", "Verdict", "judge", "read_certificate", "require_provable", "verify"]
