"""Seeded agents with joint rewards, and what their policies yield in exact fractions. For teams and for games."""

from fractions import Fraction

from distmech import MDP
from tests.numerics.drawing import DISCOUNTS, draw_rows
from tests.numerics.exact import ExactMDP, exact


def draw_agents(random, reward, names, average):
    """{name: the keys of its MDP}."""
    return {name: _draw_agent(random, reward, average) for name in names}


def _draw_agent(random, reward, average):
    states, actions = ["s0", "s1", "s2"][: random.choice([1, 2, 2, 3, 3])], ["x", "y"]
    if average:
        return {"transitions": draw_rows(random, reward, states, actions), "start": "s0", "criterion": "average"}
    style = random.choice(["discounted", "discounted", "acyclic", "ending", "idling"])
    if style == "discounted":
        rows = draw_rows(random, reward, states, actions)
        return {"transitions": rows, "start": "s0", "discount": random.choice(DISCOUNTS)}
    while True:
        rows = draw_rows(random, reward, states, actions, ["end"])
        for row in rows if style == "acyclic" else ():
            row[2] = row[2] if row[2] > row[0] else "end"
        spec = {"transitions": rows, "start": "s0", "terminal": ["end"]}
        if _always_ends(spec, states):
            break
    # Waiting, in place or in a ring, can go on for ever. It is in no joint reward.
    successors, cost = random.choice([states, [*states[1:], "s0"]]), random.choice([0, 0, -1, -1e12])
    waiting = [[state, "wait", after, 1, cost] for state, after in zip(states, successors, strict=True)]
    looping = with_rows(spec, waiting)
    return looping if style == "idling" and not _could_loop(looping) else spec


def _always_ends(spec, states):
    everywhere = ExactMDP(spec | {"start": dict.fromkeys(states, 1)})
    return all(everywhere.visits(policy) is not None for policy in everywhere.policies())


def _could_loop(spec):
    """Whether the ring of waiting lets another action be repeated for ever."""
    ring = any(row[1] == "wait" and row[0] != row[2] for row in spec["transitions"])
    return ring and any("end" not in moves for pair, moves in ExactMDP(spec).moves.items() if pair[1] != "wait")


def draw_events(random, agents, names):
    """One or two pairs of each of these agents."""
    pairs = {
        name: sorted({tuple(row[:2]) for row in agents[name]["transitions"] if row[1] != "wait"}) for name in names
    }
    return {name: random.sample(own, min(len(own), random.choice([1, 1, 2]))) for name, own in pairs.items()}


def with_rows(spec, rows):
    return spec | {"transitions": [*spec["transitions"], *rows]}


def with_forbidden_action(spec):
    """In the start, a copy of the first action that costs 1e12 more."""
    copies = [row for row in spec["transitions"] if row[:2] == ["s0", "x"]]
    return with_rows(spec, [["s0", "forbidden", row[2], row[3], row[4] - 1e12] for row in copies])


def with_forbidden_pairs(events):
    """The forbidden action joins every event that has its original, which therefore dominates it."""
    return {name: [*pairs, *[("s0", "forbidden")] * (("s0", "x") in pairs)] for name, pairs in events.items()}


def with_unreachable_prize(spec):
    return with_rows(spec, [["island", "x", "s0", 1, 1e12]])


def rescaled(spec, factor):
    return spec | {"transitions": [[*row[:4], float(exact(row[4]) * factor)] for row in spec["transitions"]]}


def built(agents):
    return {name: MDP(**spec) for name, spec in agents.items()}


class ExactAgent:
    """A yield is the agent's own reward, that reward's magnitude, and its factor of each joint reward."""

    def __init__(self, name, spec, events):
        self.mdp, self.average = ExactMDP(spec), spec.get("criterion") == "average"
        self.events = [each.get(name) for each in events]

    def yield_of(self, policy):
        visits = self.mdp.frequencies(policy) if self.average else self.mdp.visits(policy)
        if visits is None:
            return None
        factors = [
            Fraction(1) if pairs is None else sum((visits.get(tuple(pair), 0) for pair in pairs), Fraction(0))
            for pairs in self.events
        ]
        return (*self.mdp.earned(visits), *factors)

    def every_yield(self):
        return set(map(self.yield_of, self.mdp.policies())) - {None}


def exact_agents(agents, joint):
    return {name: ExactAgent(name, spec, [events for _, events in joint]) for name, spec in agents.items()}
