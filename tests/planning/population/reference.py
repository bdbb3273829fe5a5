"""Odd little populations, and two accounts of them that share no code with the planner: by name, and by SCIP."""

from collections import defaultdict
from random import Random

import pyscipopt

from distmech import AgentType, Crowding, Population

STATES, ACTIONS = ("a", "b", "c"), ("x", "y")


def odd_population(seed, forms):
    """`forms` are drawn from: linear, rising, steps, next and max_of; with "shared", counts span several pairs."""
    random = Random(seed)
    states, horizon = STATES[: random.randint(2, 3)], random.randint(1, 3)

    def chances(names):
        weights = {name: random.randint(1, 4) for name in random.sample(names, 2)}
        return {name: weight / sum(weights.values()) for name, weight in weights.items()}

    def agents():
        rows = [
            (state, action, to, chance, random.randint(-2, 4))
            for state in states
            for action in ACTIONS
            for to, chance in chances((*states, "end")).items()
        ]
        return AgentType(rows, size=random.choice([8, 12]), start=chances(states), terminal=["end"])

    types = {name: agents() for name in ("u", "v")[: random.choice([1, 1, 2])]}
    pairs, size = [(s, a) for s in states for a in ACTIONS], sum(each.size for each in types.values())
    shared = [random.sample(pairs, 2), [(random.choice(list(types)), *pair) for pair in random.sample(pairs, 3)]]
    crowding = []
    for _ in range(random.randint(3, 6)):
        form, edges = random.choice([form for form in forms if form != "shared"]), sorted(random.sample(range(5), 2))
        edges, line = [*edges, size], lambda: (-random.uniform(0, 1.5), random.uniform(0, 8))
        keys = {
            "linear": {"reward": {"linear": line()}},
            "rising": {"reward": {"linear": (random.uniform(-0.5, 0.5), 1)}},
            "max_of": {"reward": {"max_of": [line(), (-0.05, random.uniform(0, 3))]}},
            "steps": {"reward": {"steps": [(edge, random.randint(-3, 9)) for edge in edges]}},
            "next": {"next": {"steps": [(edge, chances((*states, "end"))) for edge in edges]}},
        }[form]
        if "shared" in forms and random.random() < 0.6:
            keys["counts"] = random.choice(shared)
        if random.random() < 0.3:
            keys |= {"times": [random.randrange(horizon)], "type": random.choice(list(types))}
        crowding.append(Crowding(*random.choice(pairs), **keys))
    crowding.append(Crowding(*random.choice(pairs), times=[0], reward=2, next=chances(states)))
    return Population(types, horizon=horizon, crowding=crowding, discount=random.choice([1, 0.9]))


def _rows(model, name, state, action):
    return {row[2]: row[3:] for row in model.types[name].transitions if row[:2] == (state, action)}


def _paid(rows, chances):
    usual = sum(chance * reward for chance, reward in rows.values())
    return sum(chance * (rows[to][1] if to in rows else usual) for to, chance in chances.items())


def _entries(model, step, name, state, action):
    for number, entry in enumerate(model.crowding, 1):
        applies = entry.type in (None, name) and (entry.times is None or step in entry.times)
        if applies and (entry.state, entry.action) == (state, action):
            yield number, entry


def _count(entry, flows):
    listed = entry.counts or [(entry.state, entry.action)]
    return sum(flow for key, flow in flows.items() if key in listed or key[1:] in listed)


def _sides(steps, count):
    lows = [-1, *(edge for edge, _ in steps)]
    return [held for low, (edge, held) in zip(lows, steps, strict=False) if low - 1e-7 <= count <= edge + 1e-7]


def earned(model, result):
    """What the result's policies earn."""
    present = {(name, s): each.size * share for name, each in model.types.items() for s, share in each.start.items()}
    total = 0
    for step in range(model.horizon):
        flows = {
            (name, state, action): agents * chance
            for (name, state), agents in present.items()
            if state != "end"
            for action, chance in result.types[name].policy[step][state].items()
        }
        present = defaultdict(float)
        for key, flow in flows.items():
            rows, reward = _rows(model, *key), 0
            chances = {to: row[0] for to, row in rows.items()}
            for number, entry in _entries(model, step, *key):
                count, form = _count(entry, flows), entry.reward or 0
                if not isinstance(form, dict):
                    reward += form
                elif "steps" in form:
                    reward += max(_sides(form["steps"], count))
                else:
                    reward += max(slope * count + base for slope, base in form.get("max_of") or [form["linear"]])
                if entry.next and "steps" in entry.next:
                    chances = _sides(entry.next["steps"], count)[-((step, number, key[0]) in result.upper_sides)]
                elif entry.next:
                    chances = entry.next
            total += model.discount**step * flow * (reward + _paid(rows, chances))
            for to, chance in chances.items():
                present[key[0], to] += flow * chance
    return total


def optimum(model, seconds=20):
    """The least and the most that the optimum can be, by SCIP's global search of a big-M program."""
    scip, size, total = pyscipopt.Model(), model.size, 0
    scip.hideOutput()

    def split(flow, options):
        parts, chosen = [scip.addVar(ub=size) for _ in options], [scip.addVar(vtype="B") for _ in options]
        scip.addCons(sum(parts) == flow)
        scip.addCons(sum(chosen) == 1)
        for part, on in zip(parts, chosen, strict=True):
            scip.addCons(part <= size * on)
        return parts, chosen

    def stepped(flow, count, steps):
        parts, chosen = split(flow, steps)
        scip.addCons(count <= sum(on * edge for on, (edge, _) in zip(chosen, steps, strict=True)))
        scip.addCons(count >= sum(on * edge for on, (edge, _) in zip(chosen[1:], steps, strict=False)))
        return [(part, held) for part, (_, held) in zip(parts, steps, strict=True)]

    present = {(name, s): each.size * share for name, each in model.types.items() for s, share in each.start.items()}
    for step in range(model.horizon):
        states = [(name, state) for name, each in model.types.items() for state in each.states]
        flows = {(*state, action): scip.addVar(ub=size) for state in states for action in ACTIONS}
        for state in states:
            scip.addCons(sum(flows[*state, action] for action in ACTIONS) == present.get(state, 0))
        present, gained = defaultdict(float), 0
        for key, flow in flows.items():
            rows = _rows(model, *key)
            moves = [(flow, {to: row[0] for to, row in rows.items()})]
            for _, entry in _entries(model, step, *key):
                count, form = _count(entry, flows), entry.reward or 0
                if not isinstance(form, dict):
                    gained += form * flow
                elif "steps" in form:
                    gained += sum(part * amount for part, amount in stepped(flow, count, form["steps"]))
                else:
                    lines = form.get("max_of") or [form["linear"]]
                    parts = split(flow, lines)[0] if len(lines) > 1 else [flow]
                    gained += sum(
                        part * (slope * count + base) for part, (slope, base) in zip(parts, lines, strict=True)
                    )
                if entry.next:
                    moves = stepped(flow, count, entry.next["steps"]) if "steps" in entry.next else [(flow, entry.next)]
            for part, chances in moves:
                gained += part * _paid(rows, chances)
                for to, chance in chances.items():
                    present[key[0], to] += part * chance
        total += model.discount**step * gained
    value = scip.addVar(lb=None, obj=1)
    scip.addCons(value <= total)
    scip.setMaximize()
    scip.setParams({"limits/time": seconds, "limits/gap": 1e-6})
    scip.optimize()
    return scip.getPrimalbound(), scip.getDualbound()
