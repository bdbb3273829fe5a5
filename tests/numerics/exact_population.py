"""A population in exact fractions, from the keys of its scenario. Each crowding entry has one reward or one `next`."""

import itertools
from fractions import Fraction

from tests.numerics.exact import ExactMDP, exact, maximise, solve_linear

ON_EDGE = Fraction(1, 10**11)


class ExactPopulation:
    def __init__(self, spec):
        self.mdp, self.size, self.steps = ExactMDP(spec), spec["size"], range(spec["horizon"])
        self.pairs = list(self.mdp.moves)
        self.cells = [(step, pair) for step in self.steps for pair in self.pairs]
        self.terms = [
            (step, (entry["state"], entry["action"]), number, entry)
            for number, entry in enumerate(spec.get("crowding", ()), 1)
            for step in entry.get("times", self.steps)
        ]

    def earned(self, result):
        """What the result's policy earns, and what it would if every reward counted by its size."""
        present = {state: self.size * share for state, share in self.mdp.start.items()}
        value = magnitude = Fraction(0)
        for step, policy in enumerate(result.types["agents"].policy):
            flow = dict.fromkeys(self.pairs, Fraction(0))
            for state, chances in policy.items():
                for action, chance in chances.items():
                    flow[state, action] = present.get(state, 0) * exact(chance) / sum(map(exact, chances.values()))
            parts, moves = {pair: [self.mdp.reward[pair]] for pair in self.pairs}, dict(self.mdp.moves)
            for _, pair, number, entry in (term for term in self.terms if term[0] == step):
                count = sum(flow[each] for each in _counted(entry))
                if "next" in entry:
                    sides = _sides(entry["next"]["steps"], count)
                    moves[pair] = _chances(sides[-1 if (step, number, "agents") in result.upper_sides else 0])
                elif "steps" in entry["reward"]:
                    parts[pair].append(max(map(exact, _sides(entry["reward"]["steps"], count))))
                else:
                    parts[pair] += max(([exact(a) * count, exact(b)] for a, b in _lines(entry)), key=sum)
            value += self.mdp.discount**step * sum(flow[pair] * sum(parts[pair]) for pair in self.pairs)
            magnitude += self.mdp.discount**step * sum(flow[pair] * sum(map(abs, parts[pair])) for pair in self.pairs)
            present = {state: sum(flow[pair] * moves[pair].get(state, 0) for pair in self.pairs) for state in policy}
        return value, magnitude

    def best_uncrowded(self):
        """By backward induction."""
        mdp, values = self.mdp, {}
        for _ in self.steps:
            worth = {
                pair: mdp.reward[pair] + mdp.discount * sum(chance * values.get(to, 0) for to, chance in moves.items())
                for pair, moves in mdp.moves.items()
            }
            values = {state: max(worth[state, action] for action in actions) for state, actions in mdp.actions.items()}
        return self.size * sum(share * values[state] for state, share in mdp.start.items())

    def best_stepped(self):
        """The best of a linear program for each choice of steps."""
        curves, values = [entry.get("next", entry.get("reward"))["steps"] for *_, entry in self.terms], []
        for picks in itertools.product(*(range(len(curve)) for curve in curves)):
            rewards, moves, limits = {cell: self.mdp.reward[cell[1]] for cell in self.cells}, {}, []
            for (step, pair, _, entry), curve, pick in zip(self.terms, curves, picks, strict=True):
                counted = [int(at == step and each in _counted(entry)) for at, each in self.cells]
                limits.append((counted, exact(curve[pick][0])))
                limits += [([-each for each in counted], -exact(curve[pick - 1][0]))] if pick else []
                if "next" in entry:
                    moves[step, pair] = _chances(curve[pick][1])
                else:
                    rewards[step, pair] += exact(curve[pick][1])
            objective = [self.mdp.discount ** cell[0] * reward for cell, reward in rewards.items()]
            if best := maximise(objective, limits, self._balance(moves)):
                values.append(best[0])
        return max(values)

    def best_quadratic(self):
        """The best stationary point of any face, for each choice of lines. It needs no concavity."""
        return max(map(self._best_under, itertools.product(*(_lines(entry) for *_, entry in self.terms))))

    def _best_under(self, lines):
        cells, balance = self.cells, self._balance({})
        linear = {cell: self.mdp.discount ** cell[0] * self.mdp.reward[cell[1]] for cell in cells}
        bend = dict.fromkeys(itertools.product(cells, cells), Fraction(0))
        for (step, pair, _, entry), (slope, intercept) in zip(self.terms, lines, strict=True):
            linear[step, pair] += self.mdp.discount**step * exact(intercept)
            for other in _counted(entry):
                bend[(step, pair), (step, other)] += self.mdp.discount**step * exact(slope)
        supports = [
            [
                [(step, (state, action)) for action in some]
                for count in range(len(actions))
                for some in itertools.combinations(actions, count + 1)
            ]
            for step in self.steps
            for state, actions in self.mdp.actions.items()
        ]
        values = []
        for chosen in itertools.product(*supports):
            free = [cell for some in chosen for cell in some]
            rows = [[entries[cells.index(cell)] for cell in free] for entries, _ in balance]
            system = [
                [*(bend[one, other] + bend[other, one] for other in free), *(row[at] for row in rows)]
                for at, one in enumerate(free)
            ] + [row + [0] * len(rows) for row in rows]
            solved = solve_linear(system, [*(-linear[cell] for cell in free), *(side for _, side in balance)])
            if solved is not None and min(solved[: len(free)]) >= 0:
                flow = dict(zip(free, solved, strict=False))
                each = {one: linear[one] + sum(bend[one, other] * flow[other] for other in free) for one in free}
                values.append(sum(flow[cell] * each[cell] for cell in free))
        return max(values)

    def _balance(self, moves):
        def entry(step, state, at, pair):
            if at == step - 1:
                return -moves.get((at, pair), self.mdp.moves[pair]).get(state, 0)
            return int((at, pair[0]) == (step, state))

        return [
            (
                [entry(step, state, *cell) for cell in self.cells],
                0 if step else self.size * self.mdp.start.get(state, 0),
            )
            for step in self.steps
            for state in self.mdp.actions
        ]


def _counted(entry):
    return [tuple(pair) for pair in entry.get("counts", [(entry["state"], entry["action"])])]


def _lines(entry):
    return entry["reward"].get("max_of") or [entry["reward"]["linear"]]


def _chances(chances):
    return {state: exact(chance) for state, chance in chances.items()}


def _sides(steps, count):
    """What may hold at this count: one step's amount or move, or on an edge two."""
    edges = [exact(edge) for edge, _ in steps[:-1]]
    low = sum(edge * (1 + ON_EDGE) < count for edge in edges)
    high = sum(edge * (1 - ON_EDGE) <= count for edge in edges)
    return [held for _, held in steps[low : high + 1]]
