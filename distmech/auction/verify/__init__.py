"""Checking a certificate against its scenario, by arithmetic. It imports the model and the readers, and no solver."""

from distmech.auction.verify.reading import CERTIFICATE_FORMAT, judge, read_certificate, require_provable, verify
from distmech.auction.verify.verdict import Verdict

__all__ = ["CERTIFICATE_FORMAT", "Verdict", "judge", "read_certificate", "require_provable", "verify"]
