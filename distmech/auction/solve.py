"""An auction from start to finish, with whatever the options add to it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from distmech.auction.auctioneer import METHODS as METHODS
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.fingerprint import agent_fingerprint, auction_fingerprint
from distmech.auction.masking.privacy import PrivateFiles, Sealed, seal, unseal
from distmech.auction.model import Auction, AuctionResult, OpenAgent
from distmech.auction.single_mdp import solve_alone
from distmech.auction.verify import require_provable
from distmech.core.errors import InputError, located, quoted, unknown
from distmech.core.options import Options
from distmech.io.files import check_writable
from distmech.runtime import Control, Pool
from distmech.runtime.fault_injection import KINDS


def before(auction: Auction, options: Options) -> Sealed:
    """In the caller's process: refuse what cannot work, and mask what must not leave."""
    _refuse_periods(auction)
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


def _refuse_periods(auction: Auction) -> None:
    limited = any(each.per_step or each.risk is not None for each in auction.resources.values())
    if auction.horizon or limited or any(getattr(agent, "count", 1) > 1 for agent in auction.agents.values()):
        raise InputError("a horizon, per-step resources, counts and a resource's risk cannot be solved yet")


def after(auction: Auction, options: Options, result: AuctionResult) -> AuctionResult:
    """In the caller's process again."""
    result = unseal(auction, result, options) if options.mask else result
    return result._negated() if auction.minimize else result


def run_auction(pool: Pool, control: Control, sealed: Sealed, options: Options) -> AuctionResult:
    files, setting = PrivateFiles(pool, sealed), sealed.setting
    if not (setting.resources or setting.rules) and (alone := solve_alone(pool, control, files.agents, options)):
        return alone
    auctioneer = Auctioneer(pool, control, setting.resources, files.agents, setting.rules, options)
    scenario, checkpoint = _fingerprint(auctioneer, files) if options.certificate or options.checkpoint else "", None
    if options.checkpoint:
        from distmech.auction.checkpoint.checkpoint import Checkpoint

        identity = {"scenario": scenario, "method": options.method, "masked": sorted(files.fingerprints)}
        checkpoint = Checkpoint(options.checkpoint, identity | ({} if auctioneer.is_plain else {"seed": options.seed}))
    result = auctioneer.run(checkpoint)
    notes = [*result.notes, *([checkpoint.trouble] if checkpoint and checkpoint.trouble else [])]
    if options.certificate:
        notes += _certify(auctioneer, result, scenario, options.certificate)
    return replace(files.settle(result, options.gap), notes=tuple(notes))


def _open_agents(auctioneer: Auctioneer) -> dict[str, OpenAgent]:
    return {name: agent for name, agent in auctioneer.agents.items() if isinstance(agent, OpenAgent)}


def _fingerprint(auctioneer: Auctioneer, files: PrivateFiles) -> str:
    at_hand = _open_agents(auctioneer)
    own = {name: files.fingerprints.get(name) or agent_fingerprint(at_hand[name]) for name in auctioneer.agents}
    return auction_fingerprint(auctioneer.resources, own, auctioneer.rules)


def _certify(auctioneer: Auctioneer, result: AuctionResult, scenario: str, path: Path) -> list[str]:
    """Write the certificate, and give any notes about it."""
    from distmech.auction.certificate.file import write_certificate
    from distmech.auction.certificate.held import held_certificate
    from distmech.auction.certificate.programs import program_certificate

    if not result.agents:
        return ["No certificate was written, as there is no allocation."]
    if auctioneer.search is None:
        return ["No certificate was written, as the auction was stopped before it opened."]
    document = (held_certificate if auctioneer.is_plain else program_certificate)(auctioneer, result, scenario)
    return write_certificate(
        Auction(auctioneer.resources, _open_agents(auctioneer), rules=auctioneer.rules), document, path
    )
