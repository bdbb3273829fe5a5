"""An auction from start to finish, with whatever the options add to it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from distmech.auction.auctioneer import METHODS as METHODS
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.conduct import KINDS
from distmech.formats.files import check_writable, write_text
from distmech.formats.json_text import write_json
from distmech.model.auction import Agent, Auction, AuctionResult
from distmech.model.errors import InputError, located, quoted, unknown
from distmech.model.fingerprint import agent_fingerprint, auction_fingerprint
from distmech.model.options import Options
from distmech.runtime import Control, Pool
from distmech.trust.certificate import certificate
from distmech.trust.checkpoint import Checkpoint
from distmech.trust.privacy import PrivateFiles, Sealed, seal, unseal
from distmech.verification import judge


def before(auction: Auction, options: Options) -> Sealed:
    """In the caller's process: refuse what cannot work, and mask what must not leave."""
    for name, behaviour in options.misbehave.items():
        if name not in auction.agents:
            raise InputError(f"misbehave: {unknown('agent', name, auction.agents)}")
        if not callable(behaviour) and (not isinstance(behaviour, str) or behaviour not in KINDS):
            raise unknown("kind of misbehaviour", behaviour, KINDS)
    if options.certificate is not None:
        if options.mask:
            raise InputError("a certificate is checked against the agents' models, which masking hides; choose one")
        auction._open_agents("a certificate")
        if options.certificate == options.checkpoint:
            raise InputError(f"the certificate and the checkpoint are both {quoted(str(options.checkpoint))}")
        with located(str(options.certificate)):
            check_writable(options.certificate)
    return seal(auction, masked=options.mask)


def after(auction: Auction, options: Options, result: AuctionResult) -> AuctionResult:
    """In the caller's process again."""
    return unseal(auction, result) if options.mask else result


def run_auction(pool: Pool, control: Control, sealed: Sealed, options: Options) -> AuctionResult:
    files, scenario, checkpoint = PrivateFiles(pool, sealed), "", None
    plain = {name: agent for name, agent in files.agents.items() if isinstance(agent, Agent)}
    if options.certificate or options.checkpoint:
        own = {name: files.fingerprints.get(name) or agent_fingerprint(plain[name]) for name in files.agents}
        scenario = auction_fingerprint(sealed.resources, own)
    if options.checkpoint:
        identity = {"scenario": scenario, "method": options.method, "masked": sorted(files.fingerprints)}
        checkpoint = Checkpoint(options.checkpoint, identity)
    auctioneer = Auctioneer(pool, control, sealed.resources, files.agents, options)
    if checkpoint is not None:
        checkpoint.attach(auctioneer)
    result = auctioneer.run(checkpoint.solve if checkpoint else None)
    notes = [checkpoint.trouble] if checkpoint and checkpoint.trouble else []
    if options.certificate:
        notes += _write_certificate(
            Auction(sealed.resources, plain), certificate(auctioneer, result, scenario), options.certificate
        )
    return replace(files.settle(result), notes=tuple(notes))


def _write_certificate(auction: Auction, document: dict[str, Any], path: Path) -> list[str]:
    """Write the strongest claims that the verifier accepts. Trouble is returned, so that the result is not lost."""
    notes = []
    for claim in "truthful", "optimal":
        if document[claim] and not (verdict := judge(auction, document)):
            document[claim] = False
            notes.append(f"The certificate does not claim {claim!r}, as its proof is unfinished: {verdict.reason}.")
        elif document[claim]:
            break
    try:
        write_text(path, write_json(document))
    except InputError as error:
        notes.append(f"The certificate {path} {error.cause}.")
    return notes
