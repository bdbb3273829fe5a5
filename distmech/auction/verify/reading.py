"""From a file to a verdict."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distmech.auction.agents.kinds import kind_of
from distmech.auction.agents.listed.as_mdp import as_agent, is_plain
from distmech.auction.fingerprint import scenario_fingerprint
from distmech.auction.model import Auction, Bidder
from distmech.auction.periods.ordinary import as_ordinary
from distmech.auction.reserves import with_seller
from distmech.auction.verify.constrained import ConstrainedClaims
from distmech.auction.verify.plain import PlainClaims
from distmech.auction.verify.verdict import Refuted, Verdict, require
from distmech.core.errors import InputError, located, quoted
from distmech.core.names import canonical_document
from distmech.core.result import negated
from distmech.io.files import read_text
from distmech.io.json_text import parse_json

CERTIFICATE_FORMAT = 1


def verify(model: Auction, certificate: str | os.PathLike[str]) -> Verdict:
    """Check a certificate against an auction, and give a `Verdict`.

    Args:
        model: The auction that the certificate is said to be about.
        certificate: The file that `solve` wrote. One that is no certificate raises InputError.

    Example:
        >>> model = distmech.load("scenarios/trucks.yaml")
        >>> result = distmech.solve(model, certificate="proof.json")
        >>> distmech.verify(model, "proof.json").accepted
        True
    """
    if not isinstance(model, Auction):
        raise InputError(f"only an auction has a certificate, not {quoted(model)}")
    with located(os.fspath(certificate)):
        document = read_certificate(read_text(Path(certificate)))
    return judge(model, document)


def read_certificate(text: str) -> dict[str, Any]:
    try:
        document = canonical_document(parse_json(text), text)
    except InputError as error:
        raise InputError(f"is not a certificate, or is cut short: {error}") from None
    if not isinstance(document, dict) or document.get("kind") != "certificate":
        raise InputError("is not a certificate; `solve --certificate` writes one")
    if document.get("format") != CERTIFICATE_FORMAT:
        raise InputError(
            f"has format {quoted(document.get('format'))}, and this version reads format {CERTIFICATE_FORMAT}"
        )
    return document


def require_provable(model: Auction) -> None:
    """Refuse an auction that no certificate could be written for."""
    for name, resource in model.resources.items():
        if resource.reserve and resource.lots:
            cause = "the seller may keep an amount that is no lot, which a certificate cannot state"
            raise InputError(f"has both a reserve and lots, so {cause}", f"resource {quoted(name)}")
    for name, agent in model._open_agents("a certificate").items():
        with located(f"agent {quoted(name)}"):
            kind_of(agent).require_provable(agent)


def judge(model: Auction, document: dict[str, Any]) -> Verdict:
    """A certificate's numbers are rewards. The verdict is in costs if the auction is."""
    verdict = _in_rewards(model, document)
    if not model.minimize:
        return verdict
    return replace(verdict, value=negated(verdict.value), bound=negated(verdict.bound), minimize=True)


def _in_rewards(model: Auction, document: dict[str, Any]) -> Verdict:
    """An auction with steps or counts is judged as the ordinary one that it comes to."""
    model._open_agents("verifying")
    require_provable(model)
    ordinary, remainder = with_seller(as_ordinary(model, "a certificate"))
    verdict = _judged(ordinary, scenario_fingerprint(model), document)
    if verdict.value is None:
        return verdict
    bound = None if verdict.bound is None else verdict.bound + remainder
    return replace(verdict, value=verdict.value + remainder, bound=bound)


def _judged(model: Auction, scenario: str, document: dict[str, Any]) -> Verdict:
    agents = model._open_agents("verifying")
    try:
        require(document["scenario"] == scenario, "the certificate is for another scenario")
        with np.errstate(all="ignore"):
            if not is_plain(model.resources, agents.values(), model.rules):
                return ConstrainedClaims(model, document).check()
            plain: dict[str, Any] = {name: as_agent(a) if isinstance(a, Bidder) else a for name, a in agents.items()}
            return PlainClaims(model.resources, plain, document).check()
    except Refuted as refutation:
        return Verdict(accepted=False, reason=str(refutation))
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        return Verdict(accepted=False, reason=f"a part of the certificate is missing or malformed: {quoted(error)}")
