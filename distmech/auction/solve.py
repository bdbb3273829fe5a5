"""An auction from start to finish, with whatever the options add to it."""

from __future__ import annotations

import functools
import time
from dataclasses import replace
from pathlib import Path

from distmech.auction.auctioneer import METHODS as METHODS
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.fingerprint import agent_fingerprint, auction_fingerprint, scenario_fingerprint
from distmech.auction.masking.privacy import PrivateFiles, Sealed, seal, unseal
from distmech.auction.model import Auction, AuctionResult, OpenAgent, Overrun
from distmech.auction.periods.ordinary import as_ordinary, is_ordinary
from distmech.auction.single_mdp import solve_alone
from distmech.auction.verify import require_provable
from distmech.core.deferred import DeferredMapping
from distmech.core.errors import InputError, located, quoted, unknown
from distmech.core.options import Options
from distmech.core.result import Progress, negated
from distmech.io.files import check_writable
from distmech.runtime import Control, Pool
from distmech.runtime.fault_injection import KINDS
from distmech.runtime.monitor import Monitor


def before(auction: Auction, options: Options) -> Sealed | Auction:
    """In the caller's process: refuse what cannot work, and mask what must not leave.

    An auction that must first be reduced to an ordinary one, or be held several times for a risk, goes as it is.
    """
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
    if not is_ordinary(auction):
        from distmech.auction.periods.solve import check_periods

        check_periods(auction, options)
    if _has_risks(auction):
        from distmech.auction.risk.tightening import check_risks

        check_risks(auction, options)
    if not options.mask and (_has_risks(auction) or not is_ordinary(auction)):
        return auction
    return seal(as_ordinary(auction, "masking"), masked=options.mask, seed=options.seed, seconds=options.time_limit)


def _has_risks(auction: Auction) -> bool:
    """Whether a shared resource has a risk that some plan could pass."""
    if all(resource.risk is None for resource in auction.resources.values()):
        return False
    from distmech.auction.risk.tightening import risks_of

    return bool(risks_of(auction))


def after(auction: Auction, options: Options, result: AuctionResult) -> AuctionResult:
    """In the caller's process again."""
    if options.mask and is_ordinary(auction):
        result = unseal(auction, result, options)
    elif options.mask:
        from distmech.auction.periods.reduction import reduction_of

        reduction = reduction_of(auction, options)
        result = reduction.restored(unseal(reduction.ordinary, result, options))
    if result.agents:
        began, result = time.perf_counter(), _with_outlook(auction, result, options.seed)
        seconds = result.stats.seconds + time.perf_counter() - began
        result = replace(result, stats=replace(result.stats, seconds=seconds))
    return result._negated() if auction.minimize else result


def _with_outlook(auction: Auction, result: AuctionResult, seed: int) -> AuctionResult:
    """With what the agents do now, and how often they would overrun the limits that hold on average."""
    if not result.dispatch and (result.horizon or result.sharing):
        from distmech.auction.periods.decide import own_start

        result = replace(result, now=own_start(auction, result, seed))
    if not result.overruns and any(resource.consumable or resource.per_step for resource in auction.resources.values()):
        result = replace(result, overruns=DeferredMapping(functools.partial(_overruns, auction, result, seed)))
    return result


def _overruns(auction: Auction, result: AuctionResult, seed: int) -> dict[str, Overrun]:
    from distmech.auction.risk.shared import brief_overruns

    return brief_overruns(auction, result, seed)


def snapshot(auction: Auction, progress: Progress) -> Progress:
    """In costs, if the auction is."""
    if not auction.minimize:
        return progress
    return replace(progress, value=negated(progress.value), bound=negated(progress.bound), minimize=True)


def run_auction(pool: Pool, control: Control, auction: Sealed | Auction, options: Options) -> AuctionResult:
    if isinstance(auction, Sealed):
        return _hold(pool, control, auction, options)[0]
    from distmech.auction.periods.solve import run_periods
    from distmech.auction.risk.tightening import SafetyStockSearch

    def hold(ordinary: Auction, own: Options) -> tuple[AuctionResult, dict[str, float]]:
        return _hold(pool, control, seal(ordinary, masked=False, seed=own.seed), own, auction)

    def plan(planned: Auction, own: Options) -> AuctionResult:
        return hold(planned, own)[0] if is_ordinary(planned) else run_periods(pool, control, planned, own, hold)

    if _has_risks(auction):
        return SafetyStockSearch(auction, options, plan, Monitor(control, options.time_limit)).run()
    return plan(auction, options)


def _hold(
    pool: Pool, control: Control, sealed: Sealed, options: Options, written: Auction | None = None
) -> tuple[AuctionResult, dict[str, float]]:
    """The result of an ordinary auction, and the prices behind its bound.

    If it stands for another, as the user has `written` it, a certificate names that one.
    """
    files, setting = PrivateFiles(pool, sealed), sealed.setting
    if not (setting.resources or setting.rules) and (alone := solve_alone(pool, control, files.agents, options)):
        return alone, {}
    auctioneer = Auctioneer(pool, control, setting.resources, files.agents, setting.rules, options)
    checkpoint = None
    if options.checkpoint:
        from distmech.auction.checkpoint.checkpoint import Checkpoint

        scenario = _fingerprint(auctioneer, files)
        identity = {"scenario": scenario, "method": options.method, "masked": sorted(files.fingerprints)}
        checkpoint = Checkpoint(options.checkpoint, identity | ({} if auctioneer.is_plain else {"seed": options.seed}))
    result = auctioneer.run_with_seller(checkpoint)
    notes = [*result.notes, *([checkpoint.trouble] if checkpoint and checkpoint.trouble else [])]
    if options.certificate:
        written = written or Auction(auctioneer.resources, _open_agents(auctioneer), rules=auctioneer.rules)
        notes += _certify(auctioneer, result, written, options.certificate)
    prices = auctioneer.search.lagrangian_prices() if auctioneer.search else {}
    auctioneer.dispatcher.close()
    result = auctioneer.seller.withdrawn_from(result, options.gap)
    return replace(files.settle(result, options.gap), notes=tuple(notes)), prices


def _open_agents(auctioneer: Auctioneer) -> dict[str, OpenAgent]:
    """Without the seller's bidders."""
    agents = auctioneer.agents.items()
    return {
        name: each for name, each in agents if isinstance(each, OpenAgent) and name not in auctioneer.seller.bidders
    }


def _fingerprint(auctioneer: Auctioneer, files: PrivateFiles) -> str:
    at_hand = _open_agents(auctioneer)
    own = {name: files.fingerprints.get(name) or agent_fingerprint(at_hand[name]) for name in files.agents}
    return auction_fingerprint(auctioneer.resources, own, auctioneer.rules)


def _certify(auctioneer: Auctioneer, result: AuctionResult, auction: Auction, path: Path) -> list[str]:
    """Write the certificate, and give any notes about it."""
    from distmech.auction.certificate.file import write_certificate
    from distmech.auction.certificate.held import held_certificate
    from distmech.auction.certificate.programs import program_certificate

    if not result.agents:
        return ["No certificate was written, as there is no allocation."]
    if auctioneer.search is None:
        return ["No certificate was written, as the auction was stopped before it opened."]
    write = held_certificate if auctioneer.is_plain else program_certificate
    return write_certificate(auction, write(auctioneer, result, scenario_fingerprint(auction)), path)
