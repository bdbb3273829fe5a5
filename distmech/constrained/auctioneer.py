"""The auctioneer of a constrained auction: allocate within the risks, charge, and say what is proved."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.auction.monitor import Monitor
from distmech.auction.roster import Roster
from distmech.bidders.programs.flows import FlowBid
from distmech.constrained.attempt import LEAST_GAP, METHODS, Attempt
from distmech.constrained.catalogue import Problem
from distmech.constrained.field import Entrant, Field
from distmech.constrained.payments import Payments, charge
from distmech.model.auction import AgentOutcome, AuctionResult, Resource
from distmech.model.errors import DistmechError, InputError, quoted
from distmech.model.options import DEFAULT_GAP, Options
from distmech.model.result import Status
from distmech.model.rules import Rule
from distmech.risk.adjusting import Key, adjust
from distmech.runtime import Control, Pool

Solve = Callable[[Attempt, Problem], None]
_AGREEMENT = _RARE = 1e-6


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
                "streams, average rewards, rules, risk or factored agents; use 'decomposed', the default"
            )
        self.monitor = monitor = Monitor(control, options.time_limit)
        self.options, self.gap = options, max(options.gap, LEAST_GAP)
        self.delegate = Delegate(pool, monitor, Roster(list(agents), options.misbehave), options.reply_timeout)
        batched = options.method == "decomposed" and options.certificate is None and options.checkpoint is None
        self.field = Field.of(resources, agents, rules, batched=batched, seed=options.seed, tick=monitor.tick)
        self.payments: Payments | None = None
        self._risks: dict[Key, float] = {(a, c): p for a, bid in self.field.bids.items() for c, p in bid.risk.items()}

    def run(self, solve: Solve = Attempt.solve) -> AuctionResult:
        """`solve` stands in for the method's own, to add to it."""
        attempt, bound, found = self._allocate(solve)
        self.attempt, notes = attempt, list[str]()
        if attempt.allocation.choice is None:
            return self._without_allocation(attempt, bound)
        earned = math.fsum(each.value for each in found.values())
        self.monitor.standing = lambda: (earned, bound)
        if self.options.payments:
            self.payments = charge(attempt.market, attempt.allocation, lambda problem: solve(attempt, problem))
            found = self._charged(attempt, self.payments, found, notes)
        return self._judged(attempt, bound, found, notes)

    def _allocate(self, solve: Solve) -> tuple[Attempt, float, dict[int, AgentOutcome]]:
        """The allocation, a bound on the true problem, and the outcomes with their risks."""
        bids, monitor = self.field.bids, self.monitor
        exact, bounding = all(bid.exact for bid in bids.values()), all(bid.bounding for bid in bids.values())

        def attempt(shares: dict[Key, float]) -> Attempt:
            by_agent = {agent: {c: n for (who, c), n in shares.items() if who == agent} for agent in bids if shares}
            made = Attempt(self.field, by_agent, self.delegate, self.options)
            if not shares:
                monitor.standing = lambda: (
                    made.value if exact else -math.inf,
                    made.allocation.bound if bounding else math.inf,
                )
            made.allocate(lambda problem: solve(made, problem) if not shares else made.solve(problem))
            made.market.release()
            return made

        if not self._risks:
            only = attempt({})
            return (
                only,
                only.allocation.bound if bounding else math.inf,
                only.outcomes if only.value > -math.inf else {},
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
        return plan, unlimited.allocation.bound if unlimited is not None and bounding else math.inf, found

    def _without_allocation(self, attempt: Attempt, bound: float) -> AuctionResult:
        if bound > attempt.allocation.goal.cutoff:
            raise DistmechError(
                "no allocation that keeps to the rules was found, and it is not proved that there is none"
            )
        return AuctionResult(
            status=Status.INFEASIBLE,
            value=0.0,
            bound=None,
            truthful=False,
            method=self.options.method,
            agents={},
            **self.delegate.record(),
        )

    def _charged(
        self, attempt: Attempt, payments: Payments, found: dict[int, AgentOutcome], notes: list[str]
    ) -> dict[int, AgentOutcome]:
        """Unless rules join the agents, an exact payment lies between zero and the agent's gain over a plan without
        resources. One from problems solved to a gap may miss that range by the gap."""
        market, choice, charged = attempt.market, attempt.allocation.choice, {}
        assert choice is not None
        offers, ruled = market.offers, self.field.links.ruled
        values, bare = (
            np.bincount(offers.agent[choice.rows], choice.weights * offers.value[choice.rows]),
            market.bare.rows,
        )
        base = dict(zip(offers.agent[bare].tolist(), offers.value[bare].tolist(), strict=True))
        for agent, amount in enumerate(payments.amounts):
            if amount is None:
                notes.append(
                    f"Agent {quoted(self.field.names[agent])} has no price: no allocation without it was found."
                )
            elif self.field.names[agent] not in ruled:
                amount = float(max(min(amount, values[agent] - base.get(agent, -math.inf)), 0.0))
            charged[agent] = replace(found[agent], payment=amount)
        return charged

    def _judged(
        self, attempt: Attempt, bound: float, found: dict[int, AgentOutcome], notes: list[str]
    ) -> AuctionResult:
        field, goal, outcomes = self.field, attempt.allocation.goal, found.values()
        value, exact = math.fsum(each.value for each in outcomes) + 0.0, all(bid.exact for bid in field.bids.values())
        stake, errors = math.fsum(abs(each.value) for each in outcomes), [each.value_error or 0 for each in outcomes]

        def is_close(found: float, limit: float, gap: float) -> bool:
            return bool(limit - found <= gap * abs(value) + 3 * goal.slack + 1e-10 * stake)

        if exact and attempt.value - value > _AGREEMENT * stake + goal.slack:
            notes.append(
                f"The policies earn {value:.8g}, less than the {attempt.value:.8g} of the plans that were allocated. "
                "Under the average reward, a policy that looks only at its state may be unable to follow such a plan."
            )
        for agent, bid in field.bids.items():
            if not bid.counts_all and isinstance(policy := found[agent].policy, Mapping) and _rarest(policy) < _RARE:
                notes.append(
                    f"Agent {quoted(field.names[agent])} reaches its average only over hundreds of millions of steps, "
                    "as its policy crosses very rarely between groups of states."
                )
        proved = exact and is_close(value, bound, self.gap)
        if exact and not (proved or notes or self._risks or attempt.stopped):
            notes.append("The search ended short of the gap: chances or amounts differ too much in size to prove more.")
        approximate = (not exact or bool(self._risks)) and not attempt.stopped
        problems = () if self.payments is None else self.payments.problems.values()
        unclosed = max(
            (each.bound - each.value for each in (attempt.allocation, *problems) if not each.solved), default=0
        )
        if not (exact or attempt.stopped) and self.options.time_limit is None and 0 < unclosed < math.inf:
            notes.append(
                f"The search ended short of the gap: the approximate programs may be worth up to {unclosed:.3g} more, "
                "in the allocation or a payment. With a time limit, it goes on until that limit."
            )
        return AuctionResult(
            status=Status.OPTIMAL if proved else Status.APPROXIMATE if approximate else Status.FEASIBLE,
            value=value,
            value_error=math.hypot(*errors) if any(each.value_error is not None for each in outcomes) else None,
            bound=None if bound == math.inf else max(bound, value) if exact else bound,
            truthful=self.payments is not None
            and exact
            and not self._risks
            and is_close(value, bound, DEFAULT_GAP)
            and all(is_close(problem.value, problem.bound, DEFAULT_GAP) for problem in problems),
            method=self.options.method,
            notes=tuple(notes),
            prices=attempt.prices,
            agents={field.names[agent]: outcome for agent, outcome in found.items()},
            **self.delegate.record(),
        )


def _rarest(policy: Mapping[str, Mapping[str, float]]) -> float:
    return min((chance for choice in policy.values() for chance in choice.values()), default=1.0)
