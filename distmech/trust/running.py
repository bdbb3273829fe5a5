"""An auction from start to finish, with whatever the options add to it."""

from __future__ import annotations

from pathlib import Path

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
    if options.certificate or options.checkpoint:
        own = {
            n: agent_fingerprint(a) if isinstance(a, Agent) else files.fingerprints[n] for n, a in files.agents.items()
        }
        scenario = auction_fingerprint(sealed.resources, own)
    if options.checkpoint:
        identity = {"scenario": scenario, "method": options.method, "masked": sorted(files.fingerprints)}
        checkpoint = Checkpoint(options.checkpoint, identity)
    auctioneer = Auctioneer(pool, control, sealed.resources, files.agents, options)
    if checkpoint is not None:
        checkpoint.attach(auctioneer)
    result = auctioneer.run(checkpoint.solve if checkpoint else None)
    if options.certificate:
        _write_certificate(auctioneer, result, scenario, options.certificate)
    return files.settle(result)


def _write_certificate(auctioneer: Auctioneer, result: AuctionResult, scenario: str, path: Path) -> None:
    document = certificate(auctioneer, result, scenario)
    with located(str(path)):
        write_text(path, write_json(document))
