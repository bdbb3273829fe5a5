"""Constrained auctions in exact fractions, with one held resource, "van", and one consumable, "fuel".

A randomised policy earns and uses what some mixture of deterministic ones does. So the optimum is the best of a linear
program for each choice of vans, lots, bids, deterministic policies and ways to keep to the rule.
"""

import itertools
from fractions import Fraction
from typing import NamedTuple

from tests.numerics.exact import ExactMDP, exact, maximise

ROOM = Fraction(2, 10**8)
"""The share by which an answer may pass a limit."""


class Plan(NamedTuple):
    value: Fraction
    magnitude: Fraction
    fuel: Fraction
    gross_fuel: Fraction
    counts: dict
    """For each action that it can take."""
    van: bool


class ExactAgent:
    def __init__(self, spec):
        self.spec, self.deterministic = spec, bool(spec.get("deterministic") or "streams" in spec or "bids" in spec)
        if "bids" in spec:
            self.plans = [self.won(bid) for bid in (None, *range(len(spec["bids"])))]
            return
        self.mdp = ExactMDP(spec)
        self.streams = [
            (ExactMDP({**spec, "discount": each["discount"]}), each["rewards"]) for each in spec.get("streams", ())
        ]
        plans = filter(None, map(self.plan, self.mdp.policies()))
        self.plans = list({repr(plan): plan for plan in plans}.values())

    def won(self, number):
        bid = {"bundle": {}, "value": 0} if number is None else self.spec["bids"][number]
        value, fuel = exact(bid["value"]), exact(bid["bundle"].get("fuel", 0))
        return Plan(value, abs(value), fuel, fuel, {}, "van" in bid["bundle"])

    def plan(self, policy):
        """None if the policy gets stuck or never ends."""
        average = self.spec.get("criterion") == "average"
        if (visits := (self.mdp.frequencies if average else self.mdp.visits)(policy)) is None:
            return None
        (value, magnitude), counts = self.mdp.earned(visits), {}
        for (_, action), count in visits.items():
            counts[action] = counts.get(action, 0) + count
        for mdp, rewards in self.streams:
            own = mdp.visits(policy)
            terms = [own.get((state, action), 0) * exact(amount) for state, action, amount in rewards]
            value, magnitude = value + sum(terms), magnitude + sum(map(abs, terms))
        uses = [counts.get(action, 0) * exact(use["fuel"]) for action, use in self.spec.get("consumes", {}).items()]
        van = not counts.keys().isdisjoint(self.spec.get("needs", ()))
        return Plan(value, magnitude, sum(uses), sum(map(abs, uses)), counts, van)


class _Option(NamedTuple):
    """An agent's yes-or-no choices, and the plans that it may then mix. `lot` is None if fuel is divisible."""

    van: bool
    lot: Fraction | None
    plans: list
    limits: list
    """Pairs of a number for each plan and the most that the mixture may come to."""


class ExactAuction:
    def __init__(self, spec):
        self.agents = {name: ExactAgent(agent) for name, agent in spec["agents"].items()}
        self.fuel, self.vans = spec["resources"]["fuel"], spec["resources"]["van"]["supply"]
        self.rule = spec["rules"][0] if spec.get("rules") else {}

    def optimum(self, absent=None, room=Fraction(0)):
        """None if there is no allocation. With `room`, each limit is eased by that share."""
        present, values = [name for name in self.agents if name != absent], []
        for banned, required in self._ways(absent):
            options = [self._options(name, banned.get(name), required.get(name), room) for name in present]
            for chosen in itertools.product(*options):
                if sum(each.van for each in chosen) <= self.vans:
                    values.append(self._best_mixture(chosen, exact(self.fuel["supply"]) * (1 + room)))
        return max((value for value in values if value is not None), default=None)

    def audit(self, result):
        """The exact plan of each agent's policy, once those are known to keep to every limit."""
        plans, fuel = {}, 0
        for name, outcome in result.agents.items():
            agent, got = self.agents[name], exact(outcome.bundle.get("fuel", 0))
            plans[name] = plan = agent.won(outcome.bid) if "bids" in agent.spec else agent.plan(outcome.policy)
            assert plan is not None, f"{name}'s policy gets stuck"
            assert not agent.deterministic or all(len(choice) == 1 for choice in outcome.policy.values())
            assert outcome.bundle.get("van") or not plan.van, f"{name} lacks a van"
            assert plan.fuel <= got + ROOM * plan.gross_fuel, f"{name} uses {float(plan.fuel)} of {float(got)}"
            assert got in (0, *map(exact, self.fuel.get("lots", [got]))), f"{name} has no lot"
            for limit in agent.spec.get("capacity", {}).values():
                assert plan.van + plan.fuel <= exact(limit) + ROOM * (plan.van + plan.gross_fuel)
            fuel += got
        assert fuel <= exact(self.fuel["supply"]) * (1 + ROOM)
        assert sum(each.bundle.get("van", 0) for each in result.agents.values()) <= self.vans
        least = exact(self.rule.get("times", 0)) * (1 - ROOM)
        assert any(
            all(action not in plans[name].counts for name, action in banned.items())
            and all(plans[name].counts.get(action, 0) >= least for name, action in required.items())
            for banned, required in self._ways(None)
        ), "the rule is broken"
        return plans

    def _ways(self, absent):
        """To keep to the rule: by agent, an action that it may not use, and one that it must."""
        if "at_most_one" in self.rule:
            return [(dict([pair]), {}) for pair in self.rule["at_most_one"]]
        if "requires" in self.rule:
            first, second = self.rule["requires"]
            return [(dict([first]), {})] + [({}, dict([second]))] * (second[0] != absent)
        return [({}, dict(self.rule.get("any_of", ())))]

    def _options(self, name, banned, required, room):
        agent, options = self.agents[name], []
        lots = [0, *map(exact, self.fuel["lots"])] if "lots" in self.fuel else [None]
        for van, lot in itertools.product({False, *(plan.van for plan in agent.plans)}, lots):
            plans = [plan for plan in agent.plans if plan.van <= van and banned not in plan.counts]
            limits = [] if lot is None else [(lambda plan: plan.fuel, lot * (1 + room))]
            limits += [
                (lambda plan: plan.fuel, exact(n) * (1 + room) - van) for n in agent.spec.get("capacity", {}).values()
            ]
            if required:
                limits.append((lambda plan: -plan.counts.get(required, 0), -exact(self.rule["times"]) * (1 - room)))
            if agent.deterministic:
                fitting = [plan for plan in plans if all(measure(plan) <= most for measure, most in limits)]
                options += [_Option(van, lot, [plan], []) for plan in _undominated(fitting)]
            elif plans := plans if required else _undominated(plans):
                options.append(
                    _Option(van, lot, plans, [(list(map(measure, plans)), most) for measure, most in limits])
                )
        return options

    def _best_mixture(self, chosen, supply):
        if sum(each.lot or 0 for each in chosen) > supply:
            return None
        plans = [plan for each in chosen for plan in each.plans]
        # After the plans' weights comes the fuel that each agent takes, as what it puts back cannot be sold.
        width, at_most, equal, start = len(plans) + len(chosen), [], [], 0
        for number, each in enumerate(chosen):

            def row(entries, start=start):
                return [*[0] * start, *entries, *[0] * (width - start - len(entries))]

            equal.append((row([1] * len(each.plans)), 1))
            at_most += [(row(entries), most) for entries, most in each.limits]
            if each.lot is None:
                at_most.append((use := row([plan.fuel for plan in each.plans]), 0))
                use[len(plans) + number] = -1
            start += len(each.plans)
        at_most.append(([0] * len(plans) + [1] * len(chosen), supply))
        found = maximise([plan.value for plan in plans] + [0] * len(chosen), at_most, equal)
        return found and found[0]


def _undominated(plans):
    """Those that earn more than any that uses no more fuel."""
    kept = []
    for plan in sorted(plans, key=lambda plan: (plan.fuel, -plan.value)):
        if not kept or plan.value > kept[-1].value:
            kept.append(plan)
    return kept
