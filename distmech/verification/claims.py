"""A certificate's claims: the allocation is feasible, earns what it says, is optimal, and carries VCG's payments."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from distmech.formats.files import read_text
from distmech.model.arrays import Floats
from distmech.model.auction import Agent, Auction
from distmech.model.auction import Bidder as ListedBids
from distmech.model.errors import InputError, located, quoted
from distmech.model.fingerprint import agent_fingerprint, auction_fingerprint
from distmech.model.listed import as_agent, is_plain
from distmech.model.names import canonical_document
from distmech.model.options import DEFAULT_GAP
from distmech.verification.bidder import ROOM, ROUNDING, Bidder, Refuted, finite, require
from distmech.verification.bounds import Valuations
from distmech.verification.constrained import ConstrainedClaims
from distmech.verification.verdict import Verdict

CERTIFICATE_FORMAT = 1
_EXACT = 2e-8
"""Figures that should be equal may differ by this share of all that the agents earn."""


def verify(model: Auction, certificate: str | os.PathLike[str]) -> Verdict:
    """Check the certificate in a file against an auction. A file that is no certificate raises InputError."""
    if not isinstance(model, Auction):
        raise InputError(f"only an auction has a certificate, not {quoted(model)}")
    with located(os.fspath(certificate)):
        try:
            text = read_text(Path(certificate))
            document = canonical_document(json.loads(text), text)
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"is not a certificate, or is cut short: {error}") from None
        if not isinstance(document, dict) or document.get("kind") != "certificate":
            raise InputError("is not a certificate; `solve --certificate` writes one")
        if document.get("format") != CERTIFICATE_FORMAT:
            raise InputError(
                f"has format {quoted(document.get('format'))}, and this version reads format {CERTIFICATE_FORMAT}"
            )
    return judge(model, document)


def require_provable(model: Auction) -> None:
    """Refuse an auction that no certificate could be written for."""
    for name, agent in model._open_agents("a certificate").items():
        if not isinstance(agent, Agent | ListedBids) or (
            isinstance(agent, Agent) and (agent.risk or agent._by_moments)
        ):
            raise InputError(
                "is planned for approximately, and its values or risks rest on simulation, "
                "so there is no optimum for a certificate to prove",
                f"agent {quoted(name)}",
            )


def judge(model: Auction, document: dict[str, Any]) -> Verdict:
    agents = model._open_agents("verifying")
    require_provable(model)
    try:
        scenario = auction_fingerprint(
            model.resources, {name: agent_fingerprint(agent) for name, agent in agents.items()}, model.rules
        )
        require(document["scenario"] == scenario, "the certificate is for another scenario")
        with np.errstate(all="ignore"):
            if not is_plain(model.resources, agents.values(), model.rules):
                return ConstrainedClaims(model, document).check()
            plain = {name: as_agent(a) if isinstance(a, ListedBids) else a for name, a in agents.items()}
            bidders = {
                name: Bidder(name, agent, model.resources) for name, agent in plain.items() if isinstance(agent, Agent)
            }
            return _Claims(bidders, document).check()
    except Refuted as refutation:
        return Verdict(accepted=False, reason=str(refutation))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        return Verdict(accepted=False, reason=f"a part of the certificate is missing or malformed: {quoted(error)}")


class _Claims:
    def __init__(self, bidders: dict[str, Bidder], document: dict[str, Any]) -> None:
        self._bidders, self._document, self._outcomes = bidders, document, document["agents"]
        require(list(self._outcomes) == list(bidders), "the certificate does not list the scenario's agents")
        self._plans = {name: bidder.plan(self._outcomes[name]) for name, bidder in bidders.items()}
        self._value = sum(value for _, value, _ in self._plans.values())
        self._taken = np.sum([bundle for bundle, _, _ in self._plans.values()], axis=0)
        least = min((bidder.least_reward for bidder in bidders.values() if bidder.least_reward), default=0.0)
        self._exact = _EXACT * sum(abs(value) for _, value, _ in self._plans.values()) + ROUNDING * least
        self._gap, self._supply = float(finite(document["gap"])), _usable_supply(list(bidders.values()))
        self._valuations = Valuations(bidders, document["valuations"])

    def check(self) -> Verdict:
        optimal, truthful, main = self._document["optimal"], self._document["truthful"], self._document["problems"][0]
        require(type(optimal) is bool and type(truthful) is bool, "`optimal` and `truthful` must be true or false")
        require(
            sum(error for _, _, error in self._plans.values()) <= self._exact, "the state values are not the policies'"
        )
        for name, (_, value, _) in self._plans.items():
            stated = float(finite(self._outcomes[name]["value"]))
            require(abs(stated - value) <= self._exact, f"agent {quoted(name)} earns {value:.10g}, not {stated:.10g}")
        require((self._taken <= self._supply * ROOM).all(), "more of a resource is given out than there is")
        bound = max(self._bound(main["proof"], self._supply, None), self._value)
        if optimal or truthful:
            self._require_close(self._value, bound, "the allocation")
        if truthful:
            require(self._gap <= DEFAULT_GAP, "the gap is too wide for truthful payments")
            self._check_payments()
        return Verdict(
            accepted=True,
            value=self._value,
            bound=bound if bound < math.inf else None,
            optimal=optimal and bool(bound - self._value <= DEFAULT_GAP * abs(self._value) + self._exact),
            truthful=truthful,
        )

    def _check_payments(self) -> None:
        """A winner pays what the others would earn without it, less what they earn now."""
        solved: dict[int, tuple[float, dict[str, Any], Floats, float]] = {}
        for name, outcome in self._outcomes.items():
            (bundle, value, _), due, who = self._plans[name], 0.0, f"agent {quoted(name)}"
            if bundle.any() or "problem" in outcome:
                problem = self._document["problems"][number := outcome["problem"]]
                if number not in solved:
                    solved[number] = self._solved(problem)
                (best, plans, taken, earned), extra = solved[number], self._bidders[name].row(problem["extra"])
                # A problem bounds the others if the agent is absent, or if it could keep its bundle beside them.
                require(
                    problem["absent"] == name or (problem["absent"] is None and (extra >= bundle).all()),
                    f"{who} cites another's problem",
                )
                own_bundle, own_value, _ = plans.get(name, self._plans[name])
                require((taken - own_bundle <= self._supply * ROOM).all(), f"the allocation without {who} does not fit")
                others = earned - own_value
                self._require_close(others, best - value * (problem["absent"] is None), f"the allocation without {who}")
                nothing, alone, _ = self._other_plan(name, outcome["alone"])
                require(not nothing.any(), f"the plan of {who} alone holds resources")
                due = min(max(others - (self._value - value), 0), max(value - alone, 0))
                require(
                    abs(due - others + self._value - value) <= self._tolerance(self._value, others),
                    f"{who} is charged against a false plan",
                )
            paid = float(finite(outcome["payment"]))
            require(abs(paid - due) <= self._exact, f"{who} should pay {due:.10g}, not {paid:.10g}")

    def _solved(self, problem: dict[str, Any]) -> tuple[float, dict[str, Any], Floats, float]:
        """The problem's bound, the plans that differ from the allocation's, and what everyone takes and earns."""
        plans: dict[Any, Any] = {name: self._other_plan(name, number) for name, number in problem["changes"].items()}
        taken = self._taken + sum(plan[0] - self._plans[name][0] for name, plan in plans.items())
        earned = self._value + sum(plan[1] - self._plans[name][1] for name, plan in plans.items())
        supply = self._supply + next(iter(self._bidders.values())).row(problem["extra"])
        return self._bound(problem["proof"], supply, problem["absent"]), plans, taken, earned

    def _other_plan(self, name: str, number: int) -> tuple[Floats, float, float]:
        plan = self._bidders[name].plan(self._document["plans"][number])
        require(plan[2] <= self._exact, f"the state values of plan {number} are not its policy's")
        return plan

    def _bound(self, proof: list[dict[str, Any]], supply: Floats, absent: str | None) -> float:
        """Where every gain is a multiple of the step, but for a hair, so is the bound."""
        bound, step = self._valuations.bound(proof, supply, absent), float(finite(self._document["step"]))
        linear = [self._valuations.linear.get(at) for at, name in enumerate(self._bidders) if name != absent]
        if step <= 0 or None in linear or not math.isfinite(bound):
            return bound
        base = sum(each.base for each in linear if each)
        hair = sum(
            float(abs(each.gain - step * np.round(each.gain / step)).sum()) for each in linear if each
        ) + 1e-13 * abs(bound)
        return min(bound, base + step * math.floor((bound - base + hair) / step) + hair)

    def _tolerance(self, *values: float) -> float:
        return self._gap * max(map(abs, values)) + self._exact

    def _require_close(self, value: float, bound: float, what: str) -> None:
        close = bound - value <= self._tolerance(value, self._value)
        require(close, f"{what} earns {value:.10g}, but the proof allows up to {bound:.10g}")


def _usable_supply(bidders: list[Bidder]) -> Floats:
    """The supply, less what no bundles could take: beyond all demand, or short of a whole multiple of every need."""
    needs = [np.where(bidder.needs <= bidder.supply, bidder.needs, 0) for bidder in bidders]
    every, supply = np.concatenate(needs), bidders[0].supply / ROOM
    supply = np.minimum(supply, every.max(axis=0) * np.sum([each.any(axis=0) for each in needs], axis=0))
    for resource, column in enumerate(every.T):
        amounts = np.unique(column[column > 0]).tolist()
        whole = all(amount.is_integer() for amount in amounts)
        if amounts and (whole or len(amounts) == 1):
            unit = math.gcd(*map(int, amounts)) if whole else amounts[0]
            supply[resource] = unit * math.floor(supply[resource] * ROOM / unit)
    return np.asarray(supply)
