"""References in exact fractions, which share no code with distmech. A float stands for the decimal it prints as."""

import itertools
from fractions import Fraction


def exact(number):
    return Fraction(repr(float(number))) if isinstance(number, float) else Fraction(number)


def solve_linear(matrix, right):
    """The solution of a square system, or None if it is singular."""
    size = len(right)
    rows = [[*map(Fraction, row), Fraction(side)] for row, side in zip(matrix, right, strict=True)]
    for column in range(size):
        pivot = next((at for at in range(column, size) if rows[at][column]), None)
        if pivot is None:
            return None
        rows[column], rows[pivot] = rows[pivot], rows[column]
        _pivot(rows, column, column)
    return [row[-1] for row in rows]


def _pivot(rows, at, column):
    lead = rows[at][column]
    rows[at] = [entry / lead for entry in rows[at]]
    for other, row in enumerate(rows):
        if other != at and (factor := row[column]):
            rows[other] = [entry - factor * own if own else entry for entry, own in zip(row, rows[at], strict=True)]


def maximise(objective, at_most=(), equal=()):
    """The optimum and a solution over x >= 0, or None if there is none. A constraint is (coefficients, side).

    It is the two-phase simplex method with Bland's rule. The program must be bounded.
    """
    count, slacks = len(objective), len(at_most)
    width, rows = count + slacks, []
    for at, (coefficients, side) in enumerate([*at_most, *equal]):
        row = [*map(Fraction, coefficients), *(Fraction(at == slack) for slack in range(slacks)), Fraction(side)]
        rows.append(row if side >= 0 else [-entry for entry in row])
    basis = [width + at for at in range(len(rows))]
    rows.append([Fraction(each) for each in (*objective, *[0] * (slacks + 1))])
    rows.append([sum((row[column] for row in rows[:-1]), Fraction(0)) for column in range(width + 1)])

    def improve():
        while (column := next((at for at in range(width) if rows[-1][at] > 0), None)) is not None:
            ratios = [
                (row[-1] / row[column], basis[at], at) for at, row in enumerate(rows[: len(basis)]) if row[column] > 0
            ]
            leaving = min(ratios)[2]
            _pivot(rows, leaving, column)
            basis[leaving] = column

    improve()
    if rows.pop()[-1]:
        return None
    for at, basic in enumerate(basis):
        if basic >= width and (column := next((each for each in range(width) if rows[at][each]), None)) is not None:
            _pivot(rows, at, column)
            basis[at] = column
    improve()
    solution = dict(zip(basis, (row[-1] for row in rows), strict=False))
    return -rows[-1][-1], [solution.get(column, Fraction(0)) for column in range(count)]


class ExactMDP:
    """An MDP from the keys of a scenario file. A policy is {state: action} or {state: {action: chance}}."""

    def __init__(self, spec):
        self.discount = exact(spec.get("discount", 1))
        start = spec["start"] if isinstance(spec["start"], dict) else {spec["start"]: 1}
        self.start = {state: exact(chance) for state, chance in start.items()}
        self.terminal = set(spec.get("terminal", ()))
        rows = [list(row) for row in spec["transitions"]]
        if spec.get("idle") is not None:
            states = dict.fromkeys(name for row in rows for name in (row[0], row[2]) if name not in self.terminal)
            rows += [[state, "idle", state, 1, spec["idle"]] for state in states]
        self.moves, self.reward, self.actions = {}, {}, {}
        for state, action, successor, chance, reward in rows:
            if (state, action) not in self.moves:
                self.actions.setdefault(state, []).append(action)
            moves = self.moves.setdefault((state, action), {})
            moves[successor] = moves.get(successor, 0) + exact(chance)
            self.reward[state, action] = self.reward.get((state, action), 0) + exact(chance) * exact(reward)
        for pair, moves in self.moves.items():
            total = sum(moves.values())
            self.moves[pair] = {successor: chance / total for successor, chance in moves.items() if chance}
            self.reward[pair] /= total

    def policies(self, allowed=lambda action: True):
        """Every deterministic policy of allowed actions. It leaves out the states that have none."""
        options = {state: kept for state, actions in self.actions.items() if (kept := list(filter(allowed, actions)))}
        return (dict(zip(options, picks, strict=True)) for picks in itertools.product(*options.values()))

    def visits(self, policy):
        """{(state, action): expected discounted visits}, or None if the policy gets stuck or never ends."""
        return self._visits(policy, self.discount)

    def frequencies(self, policy):
        """{(state, action): long-run share of the steps}, to some 100 digits, as the limit of a discount near 1."""
        leak = Fraction(1, 10**200)
        visits = self._visits(policy, 1 - leak)
        return visits and {pair: Fraction(round(count * leak * 10**100), 10**100) for pair, count in visits.items()}

    def earned(self, visits):
        """The value of these visits, and what it would be if every reward counted by its size."""
        terms = [count * self.reward[pair] for pair, count in visits.items()]
        return sum(terms, Fraction(0)), sum(map(abs, terms), Fraction(0))

    def _visits(self, policy, discount):
        states, weights = [state for state, chance in self.start.items() if chance and state not in self.terminal], {}
        for state in states:
            if state not in policy:
                return None
            choice = policy[state] if isinstance(policy[state], dict) else {policy[state]: 1}
            total = sum(map(exact, choice.values()))
            for action in filter(choice.get, choice):
                weights[state, action] = exact(choice[action]) / total
                states += [
                    each for each in self.moves[state, action] if each not in states and each not in self.terminal
                ]
        balance = {state: {other: Fraction(state == other) for other in states} for state in states}
        for pair, weight in weights.items():
            for successor, chance in self.moves[pair].items():
                if successor not in self.terminal:
                    balance[successor][pair[0]] -= discount * weight * chance
        counts = solve_linear([row.values() for row in balance.values()], [self.start.get(each, 0) for each in states])
        if counts is None:
            return None
        return {pair: weight * counts[states.index(pair[0])] for pair, weight in weights.items()}
