"""An auction from start to finish, with whatever the options add to it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from distmech.auction.agents.listed.as_mdp import as_agent, as_won, is_plain
from distmech.auction.agents.listed.oracle import suits
from distmech.auction.auctioneer import METHODS as METHODS
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.certificate.file import write_certificate
from distmech.auction.certificate.held import certificate
from distmech.auction.checkpoint.checkpoint import Checkpoint
from distmech.auction.fingerprint import agent_fingerprint, auction_fingerprint
from distmech.auction.masking.held import MaskedAgent
from distmech.auction.masking.own_side import Setting
from distmech.auction.masking.privacy import PrivateFiles, Sealed, seal, unseal
from distmech.auction.model import Auction, AuctionResult, Bidder, OpenAgent
from distmech.auction.single_mdp import solve_alone
from distmech.auction.verify import require_provable
from distmech.core.errors import InputError, located, quoted, unknown
from distmech.core.options import Options
from distmech.io.files import check_writable
from distmech.runtime import Control, Pool
from distmech.runtime.fault_injection import KINDS

_Held = tuple[AuctionResult, str | None, Callable[[str], dict[str, Any]] | None]
"""A result, any trouble with its checkpoint, and what writes its certificate for a scenario's hash."""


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
        require_provable(auction)
        if options.certificate == options.checkpoint:
            raise InputError(f"the certificate and the checkpoint are both {quoted(str(options.checkpoint))}")
        with located(str(options.certificate)):
            check_writable(options.certificate)
    return seal(auction, masked=options.mask, seed=options.seed, seconds=options.time_limit)


def after(auction: Auction, options: Options, result: AuctionResult) -> AuctionResult:
    """In the caller's process again."""
    return unseal(auction, result, options) if options.mask else result


def run_auction(pool: Pool, control: Control, sealed: Sealed, options: Options) -> AuctionResult:
    files, setting, scenario = PrivateFiles(pool, sealed), sealed.setting, ""
    if not (setting.resources or setting.rules) and (alone := solve_alone(pool, control, files.agents, options)):
        return alone
    at_hand = {name: agent for name, agent in files.agents.items() if isinstance(agent, OpenAgent)}
    if options.certificate or options.checkpoint:
        own = {name: files.fingerprints.get(name) or agent_fingerprint(at_hand[name]) for name in files.agents}
        scenario = auction_fingerprint(setting.resources, own, setting.rules)
    identity = {"scenario": scenario, "method": options.method, "masked": sorted(files.fingerprints)}
    unmasked = [agent for agent in files.agents.values() if not isinstance(agent, MaskedAgent)]
    hold = _plain if is_plain(setting.resources, unmasked, setting.rules) else _constrained
    result, trouble, proof = hold(pool, control, setting, files.agents, options, identity)
    notes = [*result.notes, *([trouble] if trouble else [])]
    if options.certificate and not result.agents:
        notes.append("No certificate was written, as there is no allocation.")
    elif options.certificate and proof is None:
        notes.append("No certificate was written, as the auction was stopped before it opened.")
    elif options.certificate and proof is not None:
        auction = Auction(setting.resources, at_hand, rules=setting.rules)
        notes += write_certificate(auction, proof(scenario), options.certificate)
    return replace(files.settle(result, options.gap), notes=tuple(notes))


def _plain(
    pool: Pool,
    control: Control,
    setting: Setting,
    agents: Mapping[str, Any],
    options: Options,
    identity: dict[str, Any],
) -> _Held:
    checkpoint = Checkpoint(options.checkpoint, identity) if options.checkpoint else None
    others = {} if suits(agents, options) else agents
    listed = {name: as_agent(agent) for name, agent in others.items() if isinstance(agent, Bidder)}
    auctioneer = Auctioneer(pool, control, setting.resources, {**agents, **listed}, options)
    if opened := auctioneer.open():
        if checkpoint is not None:
            checkpoint.attach(auctioneer)
        result = auctioneer.run(checkpoint.solve if checkpoint else None)
    else:
        result = auctioneer.empty_handed()
    outcomes = {name: as_won(outcome) if name in listed else outcome for name, outcome in result.agents.items()}
    return (
        replace(result, agents=outcomes),
        checkpoint.trouble if checkpoint else None,
        partial(certificate, auctioneer, result) if opened else None,
    )


def _constrained(
    pool: Pool,
    control: Control,
    setting: Setting,
    agents: Mapping[str, Any],
    options: Options,
    identity: dict[str, Any],
) -> _Held:
    from distmech.auction.certificate.programs import constrained_certificate
    from distmech.auction.masking.programs import masked_bid
    from distmech.constrained.auctioneer import ConstrainedAuctioneer
    from distmech.constrained.checkpoint import ConstrainedCheckpoint

    checkpoint = (
        ConstrainedCheckpoint(options.checkpoint, identity | {"seed": options.seed}) if options.checkpoint else None
    )
    entrants = {name: masked_bid(agent) if isinstance(agent, MaskedAgent) else agent for name, agent in agents.items()}
    auctioneer = ConstrainedAuctioneer(pool, control, setting.resources, entrants, setting.rules, options)
    result = auctioneer.run(checkpoint.solve) if checkpoint else auctioneer.run()
    return result, checkpoint.trouble if checkpoint else None, partial(constrained_certificate, auctioneer, result)
