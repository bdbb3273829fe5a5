"""The auctioneer of a constrained auction: allocate within the risks, charge, and say what is proved."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.model import AgentOutcome, AuctionResult, Resource
from distmech.auction.risk.adjusting import Key, adjust
from distmech.auction.rules import Rule
from distmech.constrained.attempt import METHODS, Attempt
from distmech.constrained.catalogue import Problem
from distmech.constrained.field import Entrant, Field
from distmech.constrained.payments import Payments, charge
from distmech.core.errors import InputError, quoted
from distmech.core.gate import Claim, Evidence, certify, certify_payments
from distmech.core.options import Options
from distmech.core.tolerances import FREQUENCY_MATCH, LEAST_GAP, RARE_CHOICE
from distmech.runtime import Control, Pool
from distmech.runtime.dispatcher import Dispatcher
from distmech.runtime.monitor import Monitor
from distmech.runtime.roster import Roster

Solve = Callable[[Attempt, Problem], None]


@dataclass(frozen=True)
class _Finding:
    """One search of the whole auction, and what the gate makes of it. `open` says that a more careful one might prove
    more."""

    attempt: Attempt
    payments: Payments | None
    outcomes: dict[int, AgentOutcome]
    claim: Claim
    truthful: bool
    payments_reason: str | None
    open: bool

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        return self.claim["reason"] is None, self.truthful, bool(self.outcomes), self.claim["value"]


class ConstrainedAuctioneer:
    """One auction. Making it gathers the bids; `run` does the rest."""

    def __init__(
        self,
        pool: Pool,
        control: Control,
        resources: Mapping[str, Resource],
        agents: Mapping[str, Entrant],
        rules: Sequence[Rule],
        options: Options,
    ) -> None:
        if options.method not in METHODS:
            raise InputError(
                f"the method {quoted(options.method)} lists bundles of held resources, and cannot take consumables, "
                "streams, average rewards, rules, risk, factored agents or an agent that must be served; "
                "use 'decomposed', the default"
            )
        self.monitor = monitor = Monitor(control, options.time_limit)
        self.options, self.gap = options, max(options.gap, LEAST_GAP)
        self.dispatcher = Dispatcher(pool, monitor, Roster(list(agents), options.misbehave), options.reply_timeout)
        batched = options.method == "decomposed" and options.certificate is None and options.checkpoint is None
        self.field = Field.of(resources, agents, rules, batched=batched, seed=options.seed, tick=monitor.tick)
        self._rules, self._exact = rules, all(bid.exact for bid in self.field.bids.values())
        self._risks: dict[Key, float] = {(a, c): p for a, bid in self.field.bids.items() for c, p in bid.risk.items()}

    def run(self, solve: Solve = Attempt.solve) -> AuctionResult:
        """`solve` stands in for the method's own, to add to it."""
        finding = self._search(self.field, solve, careful=False)
        if finding.open and not self.monitor.stop:
            own: dict[int, Entrant] = {**self.field.bids, **self.field.consumers}
            entrants = {name: own[agent] for agent, name in enumerate(self.field.names)}
            field = Field.of(self.field.links.resources, entrants, self._rules)
            finding = max(self._search(field, Attempt.solve, careful=True), finding, key=lambda each: each.rank)
        self.attempt, self.payments, self.field = finding.attempt, finding.payments, finding.attempt.market.field
        claim, errors = finding.claim, [each.value_error for each in finding.outcomes.values()]
        value, bound = claim["value"] if finding.outcomes else -math.inf, claim["bound"]
        self.monitor.standing = lambda: (value, math.inf if bound is None else bound)
        return AuctionResult(
            **claim,
            value_error=math.hypot(*filter(None, errors)) if any(each is not None for each in errors) else None,
            truthful=finding.truthful,
            payments_reason=finding.payments_reason,
            method=self.options.method,
            notes=self._notes(finding),
            prices=finding.attempt.prices if finding.outcomes else {},
            agents={self.field.names[agent]: outcome for agent, outcome in finding.outcomes.items()},
            **self.dispatcher.record(),
        )

    def _search(self, field: Field, solve: Solve, *, careful: bool) -> _Finding:
        (attempt, bound, found), payments = self._allocate(field, solve, careful), None
        if found and self.options.payments:
            earned, before = math.fsum(each.value for each in found.values()), attempt.allocation.choice
            self.monitor.standing = lambda: (earned, bound)
            payments = charge(attempt, lambda problem: solve(attempt, problem), may_reallocate=not self._risks)
            found = found if attempt.allocation.choice is before else dict(attempt.outcomes)
        evidence = self._evidence(attempt, bound, found)
        claim = certify(evidence, self.gap)
        curable = self._exact and not self._risks and not self._hides_reach
        unproved = claim["reason"] is not None
        if payments is None:
            truthful, why = certify_payments(evidence, {} if self.options.payments else None, self.gap)
            return _Finding(attempt, None, found, claim, truthful, why, curable and unproved)
        # An error is proved only for programs that are the agents' true problems.
        proofs = [each if curable else replace(each, error=math.inf) for each in payments.evidence]
        if payments.stopped:
            evidence = replace(evidence, stop=self.monitor.stop)
        evidence = replace(evidence, obstacle=evidence.obstacle or self._payments_obstacle(attempt, payments))
        truthful, why = certify_payments(evidence, dict(zip(field.names, proofs, strict=True)), self.gap)
        for agent, (amount, proof) in enumerate(zip(payments.amounts, proofs, strict=True)):
            error = proof.error if proof.error < math.inf else None
            found[agent] = replace(found[agent], payment=amount, payment_error=error)
        priceless = any(attempt.bound(problem) == -math.inf for problem in payments.problems.values())
        unproved |= attempt.for_payments and not (truthful or priceless)
        return _Finding(attempt, payments, found, claim, truthful, why, curable and unproved)

    def _allocate(self, field: Field, solve: Solve, careful: bool) -> tuple[Attempt, float, dict[int, AgentOutcome]]:
        """The allocation, a bound on the true problem, and the outcomes with their risks."""
        bids, monitor = field.bids, self.monitor
        monitor.phase, monitor.done, monitor.total = "allocating", 0, 0
        exact, bounding = self._exact, all(bid.bounding for bid in bids.values())

        def attempt(shares: dict[Key, float]) -> Attempt:
            by_agent = {agent: {c: n for (who, c), n in shares.items() if who == agent} for agent in bids if shares}
            made = Attempt(field, by_agent, self.dispatcher, self.options, careful=careful)
            if not (shares or careful):
                monitor.standing = lambda: (
                    made.value if exact else -math.inf,
                    made.bound(made.allocation) if bounding else math.inf,
                )
            made.allocate(lambda problem: solve(made, problem) if not shares else made.solve(problem))
            made.market.release()
            return made

        if not self._risks:
            only = attempt({})
            return (
                only,
                only.bound(only.allocation) if bounding else math.inf,
                dict(only.outcomes) if only.value > -math.inf else {},
            )
        monitor.phase = "adjusting risks"
        own = {agent: bid for agent, bid in bids.items() if isinstance(bid, FlowBid)}
        adjustable = {key for key in self._risks if key[0] in own and own[key[0]].agent.risk_method == "iterative"}
        adjusted = adjust(
            self._risks, adjustable, attempt, self.options.seed, monitor.tick, masked=bids.keys() - own.keys()
        )
        plan, unlimited = adjusted.plan, adjusted.unlimited
        found = dict(plan.outcomes) if plan.value > -math.inf else {}
        for (agent, capacity), risk in adjusted.risks.items():
            found[agent] = replace(found[agent], risk={**found[agent].risk, capacity: risk})
        plan.stopped |= adjusted.stopped
        return plan, unlimited.bound(unlimited.allocation) if unlimited is not None and bounding else math.inf, found

    def _evidence(self, attempt: Attempt, bound: float, found: dict[int, AgentOutcome]) -> Evidence:
        own = attempt.appraisal
        return Evidence(
            value=math.fsum(each.value for each in found.values()) if found else None,
            error=own.error if own is not None and self._exact else math.inf,
            magnitude=0.0 if own is None else math.fsum(own.magnitudes),
            bound=bound,
            least_reward=attempt.market.field.least_reward,
            stop=self.monitor.stop if attempt.stopped else None,
            obstacle=self._obstacle(attempt),
        )

    @property
    def _hides_reach(self) -> bool:
        return not all(bid.implied_upper_proved or isinstance(bid, FlowBid) for bid in self.field.bids.values())

    def _obstacle(self, attempt: Attempt) -> str | None:
        """What is known to keep the bound from the value."""
        if attempt.appraisal is None:
            return None
        if not self._exact:
            return "some agents are planned for approximately"
        if self._risks:
            return "no search proves that a plan within a risk is the best"
        if self._hides_reach:
            return "nothing limits how long a masked agent's plan may take to end or to settle"
        if _falls_short(attempt):
            return "no policy that looks only at its state was found to earn the best long-run average"
        return None

    def _payments_obstacle(self, attempt: Attempt, payments: Payments) -> str | None:
        for agent, problem in payments.problems.items():
            if payments.amounts[agent] is None:
                lack = "is no allocation" if attempt.bound(problem) == -math.inf else "was no allocation to be found"
                return f"there {lack} without {quoted(self.field.names[agent])}"
        return None

    def _notes(self, finding: _Finding) -> tuple[str, ...]:
        attempt, found, notes = finding.attempt, finding.outcomes, []
        if not found:
            stopped = attempt.stopped and finding.claim["reason"] is not None
            return ("No allocation was found in time, and none was proved impossible.",) * stopped
        for agent, amount in enumerate(finding.payments.amounts if finding.payments else ()):
            if amount is None:
                notes.append(
                    f"Agent {quoted(self.field.names[agent])} has no price: no allocation without it was found."
                )
        if _falls_short(attempt):
            notes.append(
                f"The policies earn {finding.claim['value']:.8g}, less than the {attempt.value:.8g} of the plans that "
                "were allocated. Under the average reward, a policy that looks only at its state may be unable to "
                "follow such a plan."
            )
        for agent, bid in self.field.bids.items():
            policy = found[agent].policy
            if not bid.counts_all and isinstance(policy, Mapping) and _rarest(policy) < RARE_CHOICE:
                notes.append(
                    f"Agent {quoted(self.field.names[agent])} reaches its average only over hundreds of millions of "
                    "steps, as its policy crosses very rarely between groups of states."
                )
        problems = () if finding.payments is None else finding.payments.problems.values()
        unclosed = max(
            (each.bound - each.value for each in (attempt.allocation, *problems) if not each.solved), default=0
        )
        if not (self._exact or attempt.stopped) and self.options.time_limit is None and 0 < unclosed < math.inf:
            notes.append(
                f"The search ended short of the gap: the approximate programs may be worth up to {unclosed:.3g} more, "
                "in the allocation or a payment. With a time limit, it goes on until that limit."
            )
        return tuple(notes)


def _falls_short(attempt: Attempt) -> bool:
    """Whether a policy under the average reward earns less than the plan that was allocated."""
    market, choice, own = attempt.market, attempt.allocation.choice, attempt.appraisal
    if choice is None or own is None:
        return False
    planned = np.bincount(market.offers.agent[choice.rows], choice.weights * market.offers.value[choice.rows])
    short = planned - own.values > 2 * FREQUENCY_MATCH * own.magnitudes
    return any(short[agent] for agent, bid in market.field.bids.items() if not bid.counts_all)


def _rarest(policy: Mapping[str, Mapping[str, float]]) -> float:
    return min((chance for choice in policy.values() for chance in choice.values()), default=1.0)
