"""Small random fleets as plain data, and their joint MDP by brute force. It shares no code with the solver."""

import functools
import itertools
import math
from dataclasses import dataclass, field
from random import Random

import numpy as np
from scipy.optimize import linprog

from distmech import MDP, Agent, Auction, Resource


@dataclass
class Machine:
    rows: dict
    """`{(state, action): [(next, probability, reward)]}`"""
    uses: dict
    """`{(state, action): (crew, money, fuel)}`"""
    start: dict
    arrives: int = 0
    leaves: int | None = None
    final: dict = field(default_factory=dict)
    count: int = 1


@dataclass
class Plant:
    machines: list
    crews: list
    money: float
    fuel: float | None
    horizon: int | None
    discount: float
    """1 without a horizon stands for the average."""

    def auction(self):
        resources = {
            "crew": Resource(self.crews if self.horizon else self.crews[0], per_step=True),
            "money": Resource(self.money, per_step=True),
        }
        if self.fuel is not None:
            resources["fuel"] = Resource(self.fuel, consumable=True)
        terms = {"discount": self.discount} if self.horizon or self.discount < 1 else {"criterion": "average"}
        agents = {}
        for number, each in enumerate(self.machines):
            rows = [(*pair, *outcome) for pair, outcomes in each.rows.items() for outcome in outcomes]
            ends = ["end"] if any(row[2] == "end" for row in rows) else []
            consumes = {}
            for (state, action), amounts in each.uses.items():
                for name, amount in zip(resources, amounts, strict=False):
                    consumes.setdefault(action, {}).setdefault(name, {})[state] = amount
            mdp = MDP(rows, start=each.start, terminal=ends, horizon=self.horizon, **terms)
            stay = {"arrives": each.arrives, "leaves": each.leaves, "final": each.final}
            agents[f"m{number}"] = Agent(mdp, consumes=consumes, count=each.count, **stay)
        return Auction(resources, agents)

    @property
    def copies(self):
        return [each for each in self.machines for _ in range(each.count)]

    def starts(self, step):
        """For each agent, the chances of its state if it arrives in this step."""
        return [each.start if each.arrives == step else {None: 1} for each in self.copies]

    def choices(self, step, states, fuel):
        """The joint actions that fit, each with the fuel that it leaves."""
        own = [
            [action for at, action in each.rows if at == state] or [None]
            for each, state in zip(self.copies, states, strict=True)
        ]
        for actions in itertools.product(*own):
            pairs = zip(self.copies, states, actions, strict=True)
            crew, money, used = np.sum([each.uses.get((state, action), (0, 0, 0)) for each, state, action in pairs], 0)
            left = None if fuel is None else round(fuel - used, 9)
            if crew <= self.crews[step] and money <= self.money + 1e-9 and (left is None or left >= 0):
                yield actions, left

    def outcomes(self, step, states, actions):
        """Each joint next state, with its chance and reward. An agent that is away has the state None."""
        own = []
        for each, state, action, start in zip(self.copies, states, actions, self.starts(step + 1), strict=True):
            if action is None:
                own.append([(to, chance, 0) for to, chance in start.items()])
                continue
            leaving = step + 1 == (each.leaves or self.horizon)
            own.append(
                [
                    (None, chance, reward + self.discount * each.final.get(to, 0))
                    if leaving or to == "end"
                    else (to, chance, reward)
                    for to, chance, reward in each.rows[state, action]
                ]
            )
        for joint in itertools.product(*own):
            states, chances, rewards = zip(*joint, strict=True)
            yield states, math.prod(chances), sum(rewards)

    def first_states(self):
        for joint in itertools.product(*(each.items() for each in self.starts(0))):
            yield tuple(state for state, _ in joint), math.prod(chance for _, chance in joint)

    def value(self, rule=None):
        """With a horizon: the optimum, or what `rule(step, states, fuel)` earns. Minus infinity if a limit breaks."""

        @functools.cache
        def value(step, states, fuel):
            if step == self.horizon:
                return 0
            wanted = rule and rule(step, states, fuel)
            return max(
                (
                    sum(
                        chance * (reward + self.discount * value(step + 1, later, left))
                        for later, chance, reward in self.outcomes(step, states, actions)
                    )
                    for actions, left in self.choices(step, states, fuel)
                    if rule is None or actions == wanted
                ),
                default=-math.inf,
            )

        return sum(chance * value(0, states, self.fuel) for states, chance in self.first_states())

    def endless_optimum(self):
        """By the linear program over the joint occupancies. On average, the chains must be irreducible."""
        start = {(states, self.fuel): chance for states, chance in self.first_states()}
        number, queue, columns, rewards = {cell: at for at, cell in enumerate(start)}, list(start), [], []
        for states, fuel in queue:
            for actions, left in self.choices(0, states, fuel):
                columns.append([(number[states, fuel], 1)])
                rewards.append(0)
                for later, chance, reward in self.outcomes(0, states, actions):
                    if (later, left) not in number:
                        number[later, left] = len(number)
                        queue.append((later, left))
                    columns[-1].append((number[later, left], -self.discount * chance))
                    rewards[-1] += chance * reward
        matrix = np.zeros((len(number), len(columns)))
        for at, column in enumerate(columns):
            for row, entry in column:
                matrix[row, at] += entry
        sides = np.array([start.get(cell, 0) for cell in number])
        if self.discount == 1:
            matrix, sides = np.vstack([matrix, np.ones(len(columns))]), np.append(0 * sides, 1)
        solved = linprog(-np.array(rewards), A_eq=matrix, b_eq=sides)
        return -solved.fun if solved.status == 0 else -math.inf


def random_plant(seed, *, horizon=3, discount=None, machines=3, needy=False):
    """With `needy`, some states have no free action."""
    random = Random(seed)
    discount = discount or random.choice([1, 0.9])
    is_average = horizon is None and discount == 1
    own = [_machine(random, horizon, is_average, needy) for _ in range(machines)]
    if random.random() < 0.3:
        own[1:2], own[0].count = [], 2
    crews = [random.randint(1, 2 + needy) for _ in range(horizon or 1)]
    fuel = random.choice([None, 1.5 + 3 * needy]) if not is_average else None
    return Plant(own, crews, random.choice([0.3, 0.5, 0.9]), fuel, horizon, discount)


def _machine(random, horizon, is_average, needy):
    states = [f"s{number}" for number in range(random.randint(2, 3))]
    may_end = not is_average and random.random() < 0.3
    rows, uses = {}, {}
    for state in states:
        actions = ["rest", *random.sample(["a", "b"], random.randint(0, 2))]
        if needy and len(actions) > 1 and random.random() < 0.3:
            actions.remove("rest")
        for action in actions:
            targets = states if is_average else random.sample(states + ["end"] * may_end, 2)
            weights = [random.choice([1, 3, 10, 1e-3]) for _ in targets]
            ruin = 1e6 if min(weights) < 1 and horizon and random.random() < 0.2 else 0
            rows[state, action] = [
                (to, weight / sum(weights), random.uniform(0, 10) + 6 * (action != "rest") - ruin * (weight < 1))
                for to, weight in zip(targets, weights, strict=True)
            ]
            if action != "rest":
                uses[state, action] = 1, random.choice([0, 0.1, 0.2, 0.3]), random.choice([0, 0.5, 1])
    machine = Machine(rows, uses, random.choice([{"s0": 1}, {"s1": 1}, {"s0": 0.25, "s1": 0.75}]))
    if horizon:
        machine.arrives, machine.leaves = random.choice([(0, None), (0, None), (1, None), (0, 2), (1, 2)])
        ends = ["end"] if any(to == "end" for outcomes in rows.values() for to, _, _ in outcomes) else []
        machine.final = {state: random.uniform(-5, 5) for state in states + ends}
    return machine
