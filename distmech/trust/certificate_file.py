"""Writing a certificate to its file, with the strongest claims that `verify` accepts."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from distmech.formats.files import write_text
from distmech.formats.json_text import write_json
from distmech.model.auction import Auction
from distmech.model.errors import InputError
from distmech.verification import judge


def write_certificate(auction: Auction, document: dict[str, Any], path: Path) -> list[str]:
    """Write the strongest claims that the verifier accepts. Trouble is returned, so that the result is not lost."""
    notes = []
    for claim in "truthful", "optimal":
        if document[claim] and not (verdict := judge(auction, document)):
            document[claim] = False
            notes.append(f"The certificate does not claim {claim!r}, as its proof fell short: {verdict.reason}.")
        elif document[claim]:
            break
    try:
        write_text(path, write_json(document))
    except InputError as error:
        notes.append(f"The certificate {path} {error.cause}.")
    return notes
