"""The auctioneer: allocate, charge, and hand each agent its policy. The same code runs in this process and on Ray."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from distmech.auction.agents.held.groups import AnyAgent, form_groups
from distmech.auction.agents.held.outcomes import Evaluated, evaluate_offers, planned
from distmech.auction.agents.held.tabular import TabularBids
from distmech.auction.agents.listed.oracle import Listed, Wants
from distmech.auction.baselines import Central, Flat
from distmech.auction.branch_and_price import Decomposed
from distmech.auction.catalogue import Catalogue
from distmech.auction.compact import Compact
from distmech.auction.goods import Goods
from distmech.auction.model import AgentOutcome, AuctionResult, Bidder, Resource
from distmech.auction.payments import Payments, Solve, charge
from distmech.auction.problem import Problem, improved
from distmech.core.arrays import Floats
from distmech.core.gate import Evidence, PaymentEvidence, allowed_gap, certify, certify_payments
from distmech.core.options import Options
from distmech.core.tolerances import DEFAULT_GAP, LEAST_GAP, PAYMENT_ERROR, PAYMENT_GAP
from distmech.mdp.chain import Evaluation
from distmech.optimize.search import Incumbent, Stopped
from distmech.runtime import Control, Pool
from distmech.runtime.dispatcher import Dispatcher
from distmech.runtime.monitor import Monitor
from distmech.runtime.roster import Roster

_SEARCH_SHARE = 0.8
"""The search uses this much of the gap. The rest is for what the checks charged."""
_ALLOCATION_SHARE = 0.25
"""The allocation is solved again if its gap alone takes this share of the error that some payment may have."""


class Method(Protocol):
    @property
    def catalogue(self) -> Catalogue: ...

    def solve(self, problems: list[Problem]) -> None:
        """Solve each problem in place. After Stopped, each still holds a valid allocation and bound."""


METHODS: dict[str, Callable[[Mapping[str, AnyAgent], Goods, Dispatcher], Method]] = {
    "decomposed": Decomposed,
    "compact": Compact,
    "central": Central,
    "flat": Flat,
}


class Auctioneer:
    """One auction. `open` gathers the opening bids, and `run` does the rest."""

    def __init__(
        self,
        pool: Pool,
        control: Control,
        resources: Mapping[str, Resource],
        agents: Mapping[str, AnyAgent] | Mapping[str, Bidder],
        options: Options,
    ) -> None:
        self.monitor = Monitor(control, options.time_limit)
        public = [Wants.of(agent) if isinstance(agent, Bidder) else agent for agent in agents.values()]
        self.agents, self.options, self.goods = agents, options, Goods.of(resources, public)
        self._method: Callable[..., Method] = Listed if isinstance(public[0], Wants) else METHODS[options.method]
        self.dispatcher = Dispatcher(pool, self.monitor, Roster(list(agents), options.misbehave), options.reply_timeout)
        self.gap = max(options.gap, LEAST_GAP)
        self.payments: Payments | None = None

    def open(self) -> bool:
        """False if the solve was stopped before every agent had valued its empty bundle."""
        try:
            with self.monitor.finishing():
                self.method = self._method(self.agents, self.goods, self.dispatcher)
        except Stopped:
            return False
        catalogue = self.method.catalogue
        goal = Incumbent(0.0, _SEARCH_SHARE * self.gap, step=catalogue.step)
        if self._wants_truthful:
            goal.cap = PAYMENT_GAP * float(catalogue.stakes(catalogue.best_opening).min())
        self.allocation = Problem.starting(catalogue.offers, self.goods.supply, None, goal, catalogue.empty)
        self.monitor.standing = lambda: (goal.value, catalogue.charged(self.allocation.bound))
        return True

    def run(self, solve: Solve | None = None) -> AuctionResult:
        """`solve` stands in for the method's own, to add to it."""
        solve, catalogue, allocation = solve or self.method.solve, self.method.catalogue, self.allocation
        with contextlib.suppress(Stopped):
            solve([allocation])
            # Some winner may turn out to have far less at stake than its opening bid had.
            least = float(catalogue.stakes(allocation.choice).min())
            enough = max(_ALLOCATION_SHARE * PAYMENT_ERROR * least, 2 * allocation.goal.slack)
            if self._wants_truthful and allocation.bound - allocation.goal.value > enough:
                allocation.known, allocation.goal.cap = allocation.bound, PAYMENT_GAP * least
                solve([allocation])
        if not allocation.solved:
            allocation.propose(catalogue.offers, improved(catalogue.offers, allocation.supply, allocation.choice, None))
        others = np.zeros(0, np.intp)
        if self.options.payments:
            self.payments = charge(catalogue, allocation, solve, self.gap)
            others = self.payments.changed_offers(allocation.choice)
        return self._certified(evaluate_offers(self.agents, self.goods, catalogue, allocation.choice, others))

    def empty_handed(self) -> AuctionResult:
        """The result of an auction that could not open: nobody gets anything, and nothing is proved."""
        listed: list[AnyAgent] = list(self.agents.values())  # type: ignore[arg-type]
        outcomes = dict.fromkeys(self.agents, AgentOutcome(value=0.0, payment=None, bundle={}, policy={}))
        names = list(outcomes)
        for group in form_groups(dict(enumerate(listed)), self.goods):
            if isinstance(group.bids, TabularBids):
                members, policies = group.members.tolist(), group.bids.free_policies(np.arange(group.bids.agents))
                plans = planned(group.bids, [listed[member] for member in members], self.goods, policies)
                outcomes.update(zip((names[member] for member in members), plans, strict=True))
        value = math.fsum(outcome.value for outcome in outcomes.values())
        evidence = Evidence(value=value, error=math.inf, magnitude=abs(value), bound=math.inf, stop=self.monitor.stop)
        if not self.options.payments:
            return self._result(outcomes, evidence, None)
        unpaid = {name: replace(outcome, payment=0.0) for name, outcome in outcomes.items()}
        return self._result(unpaid, evidence, dict.fromkeys(names, PaymentEvidence(math.inf, 0.0)))

    @property
    def _wants_truthful(self) -> bool:
        return self.options.payments and self.gap <= DEFAULT_GAP

    def _certified(self, evaluated: Evaluated) -> AuctionResult:
        catalogue, choice, figures = self.method.catalogue, self.allocation.choice, evaluated.evaluation
        problems = [self.allocation, *(self.payments.problems.values() if self.payments else ())]
        evidence = Evidence(
            value=math.fsum(figures.value[choice].tolist()),
            error=float(figures.error[choice].sum()),
            magnitude=float(figures.magnitude[choice].sum()),
            bound=catalogue.charged(self.allocation.bound),
            least_reward=catalogue.least_reward,
            stop=None if all(problem.solved for problem in problems) else self.monitor.stop,
            obstacle=catalogue.obstacle,
        )
        if self.payments is None:
            return self._result(evaluated.outcomes, evidence, None)
        amounts, errors = self.payments.amounts(choice, figures.value), self._payment_errors(self.payments, figures)
        # The allocation itself shows that a payment is at least zero. Only the evaluations' errors can hide that.
        amounts[(amounts < 0) & (-amounts <= errors)] = 0
        worths, outcomes, proofs = self._worths(figures, amounts), {}, {}
        for (name, outcome), amount, error, worth in zip(
            evaluated.outcomes.items(), amounts.tolist(), errors.tolist(), worths.tolist(), strict=True
        ):
            outcomes[name] = replace(outcome, payment=amount, payment_error=error if error < math.inf else None)
            proofs[name] = PaymentEvidence(error, worth)
        return self._result(outcomes, evidence, proofs)

    def _payment_errors(self, payments: Payments, figures: Evaluation) -> Floats:
        """What an agent keeps is the difference of two optima, so it is off by no more than their two gaps."""
        catalogue = self.method.catalogue

        def gap_of(problem: Problem) -> float:
            rows = problem.counted(problem.choice)
            earned = math.fsum(figures.value[rows].tolist()) - float(figures.error[rows].sum())
            return abs(catalogue.charged(problem.bound) - earned)

        gaps = {problem: gap_of(problem) for problem in dict.fromkeys(payments.problems.values())}
        errors = np.full(catalogue.agents, gap_of(self.allocation))
        errors[list(payments.problems)] += [gaps[problem] for problem in payments.problems.values()]
        # A loser could not keep more than the most that any bundle adds.
        choice, losers = self.allocation.choice, np.setdiff1d(np.arange(catalogue.agents), list(payments.problems))
        most = catalogue.most - figures.value[choice] + 2 * figures.error[choice]
        errors[losers] = np.minimum(errors, abs(most))[losers]
        return errors

    def _worths(self, figures: Evaluation, amounts: Floats) -> Floats:
        """What each agent has at stake: what its own plan earns and pays, or else what a bundle could add."""
        catalogue, choice = self.method.catalogue, self.allocation.choice
        worths = np.maximum(figures.magnitude[choice], amounts)
        could_gain = np.where(np.isfinite(catalogue.most), catalogue.most - catalogue.base, 0.0)
        at_zero = allowed_gap(0.0, 0.0, 0.0, catalogue.least_reward) / PAYMENT_ERROR
        is_winner = catalogue.offers.bundle[choice].any(axis=1)
        return np.where(is_winner & (worths > 0), worths, np.maximum(worths, np.maximum(could_gain, at_zero)))

    def _result(
        self, agents: Mapping[str, AgentOutcome], evidence: Evidence, payments: Mapping[str, PaymentEvidence] | None
    ) -> AuctionResult:
        truthful, reason = certify_payments(evidence, payments, self.gap)
        return AuctionResult(
            **certify(evidence, self.gap),
            truthful=truthful,
            payments_reason=reason,
            method=self.options.method,
            agents=agents,
            **self.dispatcher.record(),
        )
