"""The auctioneer: take the bids, allocate, charge, and say what is proved. The same code runs in this process and on
Ray."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from distmech.auction.agents.kinds import BidRequest
from distmech.auction.agents.listed.as_mdp import is_plain
from distmech.auction.agents.listed.model import Bidder
from distmech.auction.baselines import Central, Compact, Flat
from distmech.auction.branch_and_price import BranchAndPrice, NeedsPrograms
from distmech.auction.instance import AuctionInstance, OracleContext, Shares
from distmech.auction.masking.held import MaskedAgent
from distmech.auction.model import AgentOutcome, AuctionResult, Resource
from distmech.auction.oracle import PricingOracle
from distmech.auction.payments import Payments, charge
from distmech.auction.pricing import Pricing
from distmech.auction.reserves import Seller
from distmech.auction.winner_determination import Method, WinnerDetermination
from distmech.core.errors import InputError, quoted
from distmech.core.gate import Claim, Evidence, PaymentEvidence, certify, certify_payments
from distmech.core.options import Options
from distmech.core.tolerances import LEAST_GAP
from distmech.optimize.search import Stopped
from distmech.runtime import Control, Pool
from distmech.runtime.dispatcher import Dispatcher
from distmech.runtime.monitor import Monitor
from distmech.runtime.roster import Roster

if TYPE_CHECKING:
    from collections.abc import Sequence

    from distmech.auction.checkpoint.checkpoint import Checkpoint
    from distmech.auction.masking.privacy import Arrived
    from distmech.auction.rules import Rule

METHODS: dict[str, Callable[[Pricing], Method]] = {
    "decomposed": BranchAndPrice,
    "compact": Compact,
    "central": Central,
    "flat": Flat,
}
_LOOSE = "an agent's relaxation may be worth more than the plans that its callback found"


@dataclass(frozen=True)
class _Finding:
    """One search of the whole auction, and what the gate makes of it."""

    search: WinnerDetermination | None
    payments: Payments | None
    outcomes: list[AgentOutcome]
    claim: Claim
    truthful: bool
    payments_reason: str | None
    notes: list[str]
    needs_care: bool = False
    """Whether a more careful search might prove more."""

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        return self.claim["reason"] is None, self.truthful, bool(self.outcomes), self.claim["value"]


class _NotOpened(Exception):
    """The solve was stopped before every agent had valued its empty bundle."""

    def __init__(self, instance: AuctionInstance, oracles: list[PricingOracle]) -> None:
        self.instance, self.oracles = instance, oracles


class Auctioneer:
    """One auction. After `run`, its `search` and `payments` are those behind the result."""

    def __init__(
        self,
        pool: Pool,
        control: Control,
        resources: Mapping[str, Resource],
        agents: Mapping[str, Arrived],
        rules: Sequence[Rule],
        options: Options,
    ) -> None:
        self.monitor = Monitor(control, options.time_limit)
        self.seller = Seller.of(resources, agents)
        agents = {**agents, **self.seller.bidders}
        self.dispatcher = Dispatcher(pool, self.monitor, Roster(list(agents), options.misbehave), options.reply_timeout)
        self.resources, self.agents, self.rules, self.options = resources, agents, rules, options
        self.gap = max(options.gap, LEAST_GAP)
        self.is_plain = is_plain(
            resources, [each for each in agents.values() if not isinstance(each, MaskedAgent)], rules
        )
        """Whether every agent only holds resources."""
        if options.method == "flat" and not self.is_plain:
            raise InputError(
                "the method 'flat' lists bundles of held resources, and cannot take consumables, streams, average "
                "rewards, rules, risk, factored agents or an agent that must be served; use 'decomposed', the default"
            )
        self.search: WinnerDetermination | None = None
        self.payments: Payments | None = None
        self._checkpoint: Checkpoint | None = None

    def run(self, checkpoint: Checkpoint | None = None) -> AuctionResult:
        return self.seller.withdrawn_from(self.run_with_seller(checkpoint), self.gap)

    def open(self, lowered: Collection[str], *, as_programs: bool) -> WinnerDetermination | None:
        """A search that has solved nothing yet, for problems with less of the `lowered` resources than is on sale.

        None if the agents' columns could not prove such a problem's optimum. It may raise Stopped.
        """
        instance, method = self._commit(as_programs, careful=False)
        if any(bid.risk or bid.relaxation or bid.refine for bid in instance.bids):
            return None
        instance = replace(instance, linking=replace(instance.linking, lowered=lowered))
        context = OracleContext(instance.linking, self.dispatcher, self.options.seed)
        oracles = instance.oracles(context)
        if not all(oracle.exact and oracle.bounding for oracle in oracles):
            return None
        search = WinnerDetermination(instance, oracles, context, method, self.options)
        if isinstance(search.method, BranchAndPrice):
            search.method.may_give_up = not (as_programs or search.pricing.all_mixable or self.is_plain)
        return search

    def run_with_seller(self, checkpoint: Checkpoint | None = None) -> AuctionResult:
        """The result in which the seller's bidders, if there are reserve prices, count as agents."""
        options, self._checkpoint = self.options, checkpoint
        # The whole MILP and the proofs of mixed auctions are written in terms of the agents' programs.
        wants_programs = (
            options.method != "decomposed" or options.certificate or (checkpoint and checkpoint.has_programs)
        )
        try:
            finding = self._hold(as_programs=bool(wants_programs) and not self.is_plain)
        except NeedsPrograms:
            finding = self._hold(as_programs=True)
        if finding.needs_care and not self.monitor.stop:
            finding = max(self._hold(as_programs=True, careful=True), finding, key=lambda each: each.rank)
        self.search, self.payments = finding.search, finding.payments

        claim, errors = finding.claim, [each.value_error for each in finding.outcomes]
        value, bound = claim["value"] if finding.outcomes else -math.inf, claim["bound"]
        self.monitor.standing = lambda: (value, math.inf if bound is None else bound)
        return AuctionResult(
            **claim,
            value_error=math.hypot(*filter(None, errors)) if any(each is not None for each in errors) else None,
            truthful=finding.truthful,
            payments_reason=finding.payments_reason,
            method=options.method,
            notes=tuple(finding.notes),
            prices=finding.search.prices if finding.search and finding.outcomes else {},
            agents=dict(zip(self.agents, finding.outcomes, strict=False)),
            **self.dispatcher.record(),
        )

    def _hold(self, *, as_programs: bool, careful: bool = False) -> _Finding:
        """Allocate and charge."""
        self.monitor.phase, self.monitor.done, self.monitor.total = "allocating", 0, 0
        self.search = None
        instance, method = self._commit(as_programs, careful)
        if not self.options.certificate:  # The verifier knows no seller, and checks its bidders' payments too.
            instance = instance.exempting(self.seller.bidders)
        context = OracleContext(
            instance.linking,
            self.dispatcher,
            self.options.seed,
            recording=bool(self.options.certificate),
            careful=careful,
        )

        def allocate(shares: Shares) -> WinnerDetermination:
            own = replace(context, shares=shares)
            search = self._opened(instance, own, method)
            if isinstance(search.method, BranchAndPrice):
                search.method.may_give_up = not (as_programs or search.pricing.all_mixable or self.is_plain)
            if not (shares or careful):
                exact = search.pricing.exact
                self.monitor.standing = lambda: (search.value if exact else -math.inf, search.bound(search.allocation))
                search.checkpoint = self._checkpoint
            search.allocate()
            if shares:
                self.search = search
                search.pricing.release()
            return search

        try:
            has_risks = any(bid.risk for bid in instance.bids)
            if has_risks:
                from distmech.auction.risk.allocating import allocate_within_risks

                search, bound = allocate_within_risks(instance, allocate, self.options.seed, self.monitor)
            else:
                search = allocate({})
                search.relaxation = self._relaxed(instance, context)
                bound = search.bound(search.allocation)
        except _NotOpened as stop:
            return self._empty_handed(stop.instance, stop.oracles)

        payments, is_charged = None, False
        if refine := next((bid.refine for bid in instance.bids if bid.refine and not search.pricing.exact), None):
            bound, is_charged = refine(search, list(self.agents.values()), bound, self.options.payments)
        if search.allocation.has_allocation and self.options.payments and not is_charged:
            # An approximate agent chooses its policy first, in the time that was kept for that.
            value = search.value if search.pricing.exact else math.fsum(each.value for each in search.outcomes)
            self.monitor.standing = lambda: (value, bound)
            search.checkpoint = None if careful else self._checkpoint
            payments = charge(search, may_reallocate=not has_risks)
        return self._certified(search, bound, payments, has_risks)

    def _relaxed(self, instance: AuctionInstance, context: OracleContext) -> WinnerDetermination | None:
        """The same auction with the agents' relaxations in their places, solved. None if no agent has one."""
        if not any(bid.relaxation for bid in instance.bids):
            return None
        agents = {
            name: bid.relaxation or self.agents[name] for name, bid in zip(self.agents, instance.bids, strict=True)
        }
        request = BidRequest(self.resources, seed=self.options.seed, tick=self.monitor.tick)
        relaxed = AuctionInstance.of(agents, self.rules, request, plain=False)
        context = replace(context, linking=relaxed.linking)
        try:
            search = WinnerDetermination(relaxed, relaxed.oracles(context), context, BranchAndPrice, self.options)
        except Stopped:
            return None
        search.allocate()
        return search

    def _commit(self, as_programs: bool, careful: bool) -> tuple[AuctionInstance, Callable[[Pricing], Method]]:
        """Take the agents' bids, and choose the method that suits them."""
        if self.is_plain and isinstance(next(iter(self.agents.values())), Bidder):
            from distmech.auction.agents.listed.oracle import SetPacking, commit_all

            if (bids := commit_all(self.agents, self.options)) is not None:
                return AuctionInstance.from_bids(bids, self.resources, self.rules, plain=True), SetPacking
        request = BidRequest(self.resources, seed=self.options.seed, tick=self.monitor.tick, as_program=as_programs)
        instance = AuctionInstance.of(self.agents, self.rules, request, plain=self.is_plain)
        return instance, BranchAndPrice if careful else METHODS[self.options.method]

    def _opened(
        self, instance: AuctionInstance, context: OracleContext, method: Callable[[Pricing], Method]
    ) -> WinnerDetermination:
        oracles = instance.oracles(context)
        try:
            return WinnerDetermination(instance, oracles, context, method, self.options)
        except Stopped:
            if self.search is not None:
                raise  # An earlier search of the same bids has an answer.
            raise _NotOpened(instance, oracles) from None

    def _certified(
        self, search: WinnerDetermination, bound: float, payments: Payments | None, has_risks: bool
    ) -> _Finding:
        pricing, choice, outcomes = search.pricing, search.allocation.choice, search.outcomes
        stop = self.monitor.stop if search.stopped or any(bid.relaxation for bid in search.instance.bids) else None
        evidence = Evidence(
            value=None, error=math.inf, magnitude=0, bound=bound, least_reward=pricing.least_reward, stop=stop
        )
        notes: list[str] = []
        if outcomes:
            evaluated, (shortfall, notes) = pricing.evaluate(choice), pricing.review(choice, outcomes)
            risk = "no search proves that a plan within a risk is the best" if has_risks else None
            value = math.fsum(each.value for each in outcomes)
            evidence = replace(
                evidence,
                value=value,
                error=float(evaluated.error.sum()) + math.ulp(value) * bool(value) if pricing.exact else math.inf,
                magnitude=float(evaluated.magnitude.sum()),
                obstacle=pricing.obstacle or risk or shortfall or (_LOOSE if search.relaxation else None),
            )
        claim = certify(evidence, self.gap)
        # An error is proved only where the oracles have the agents' true problems.
        is_provable = pricing.exact and not (has_risks or pricing.obstacle)
        is_unproved = claim["reason"] is not None
        if payments is None:
            truthful, why = certify_payments(evidence, {} if self.options.payments else None, self.gap)
        else:
            proofs = [each if is_provable else replace(each, error=math.inf) for each in payments.evidence]
            lack = self._lack(search, payments)
            stop = self.monitor.stop if payments.stopped else stop
            evidence = replace(evidence, stop=stop, obstacle=evidence.obstacle or lack)
            paying = {name: each for name, each, pays in zip(pricing.names, proofs, search.pays, strict=True) if pays}
            truthful, why = certify_payments(evidence, paying, self.gap)
            outcomes = [
                replace(outcome, payment=amount, payment_error=proof.error if proof.error < math.inf else None)
                for outcome, amount, proof in zip(outcomes, payments.amounts, proofs, strict=True)
            ]
            is_priceless = any(search.bound(problem) == -math.inf for problem in payments.problems.values())
            is_unproved |= search.for_payments and not (truthful or is_priceless)
        notes = [*self._notes(search, payments, claim), *notes]
        needs_care = is_provable and is_unproved and pricing.any_mixable and search.relaxation is None
        return _Finding(search, payments, outcomes, claim, truthful, why, notes, needs_care)

    def _lack(self, search: WinnerDetermination, payments: Payments) -> str | None:
        """Why some agent has no payment."""
        for agent, problem in payments.problems.items():
            if payments.amounts[agent] is None:
                lack = "is no allocation" if search.bound(problem) == -math.inf else "was no allocation to be found"
                return f"there {lack} without {quoted(search.pricing.names[agent])}"
        return None

    def _notes(self, search: WinnerDetermination, payments: Payments | None, claim: Claim) -> list[str]:
        if not search.allocation.has_allocation:
            gave_up = search.stopped and claim["reason"] is not None
            return ["No allocation was found in time, and none was proved impossible."] * gave_up
        notes = [
            f"Agent {quoted(name)} has no price: no allocation without it was found."
            for name, amount in zip(search.pricing.names, payments.amounts if payments else (), strict=False)
            if amount is None
        ]
        problems = search.allocation, *(payments.problems.values() if payments else ())
        unclosed = max((each.bound - each.value for each in problems if not each.solved), default=0)
        if not (search.pricing.exact or search.stopped) and self.options.time_limit is None and 0 < unclosed < math.inf:
            notes.append(
                f"The search ended short of the gap: the approximate programs may be worth up to {unclosed:.3g} more, "
                "in the allocation or a payment. With a time limit, it goes on until that limit."
            )
        return notes

    def _empty_handed(self, instance: AuctionInstance, oracles: list[PricingOracle]) -> _Finding:
        """The result of an auction that could not open: nobody gets anything, and nothing is proved."""
        payment = 0.0 if self.options.payments else None
        outcomes = [AgentOutcome(value=0.0, payment=payment, bundle={}, policy={})] * len(self.agents)
        for oracle in oracles:
            for agent, outcome in zip(oracle.members.tolist(), oracle.empty_handed() or (), strict=False):
                present = instance.bids[agent].present
                outcomes[agent] = replace(present(outcome) if present else outcome, payment=payment)
        outcomes = outcomes if self.is_plain else []
        value = math.fsum(each.value for each in outcomes) if outcomes else None
        evidence = Evidence(value=value, error=math.inf, magnitude=0, bound=math.inf, stop=self.monitor.stop)
        unproved = dict.fromkeys(self.agents, PaymentEvidence(math.inf, 0.0)) if self.options.payments else None
        return _Finding(
            None, None, outcomes, certify(evidence, self.gap), *certify_payments(evidence, unproved, self.gap), []
        )
