"""Writing a certificate to its file, with the strongest claims that `verify` accepts."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from distmech.auction.model import Auction
from distmech.auction.verify import Verdict, judge, read_certificate
from distmech.core.errors import InputError
from distmech.io.files import write_text
from distmech.io.json_text import write_json


def write_certificate(auction: Auction, document: dict[str, Any], path: Path) -> list[str]:
    """Write a file that verifies, or none. Trouble is returned as notes, so that the result is not lost."""
    notes = []
    text, verdict = _checked(auction, document)
    for claim in "truthful", "optimal":
        if document[claim] and not verdict:
            notes.append(f"The certificate does not claim {claim!r}, as its proof fell short: {verdict.reason}.")
            document = document | {claim: False}
            text, verdict = _checked(auction, document)
    if not verdict:
        return [f"No certificate was written, as `verify` would reject it: {verdict.reason}."]
    try:
        write_text(path, [text])
    except InputError as error:
        return [f"The certificate {path} {error.cause}."]
    return notes


def _checked(auction: Auction, document: dict[str, Any]) -> tuple[str, Verdict]:
    """The file's text, and the verdict on that text."""
    try:
        text = "".join(write_json(document))
    except ValueError:
        return "", Verdict(accepted=False, reason="a number in its proof is not finite")
    return text, judge(auction, read_certificate(text))
