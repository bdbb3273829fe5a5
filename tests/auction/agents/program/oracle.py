"""Small random auctions with every exact feature, and their optima by other means than distmech's."""

import itertools
import math
import random

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from distmech import MDP, Agent, Auction, Bid, Bidder, Resource, Rule, Stream


def random_auction(seed, *, deterministic=False, criteria=("discounted", "discounted", "ending")):
    pick = random.Random(seed)
    resources = {f"tool{n}": Resource(pick.choice([1, 1, 2, 3]), costs={"room": pick.randint(0, 2)}) for n in range(2)}
    for name in "fuel", "cash":
        lots = pick.choice([[], [], [1.5, 4], [0, 2, 3.3, 7]])
        supply = pick.choice([0, 2, 5.5, 9, 100])
        resources[name] = Resource(supply, costs={"room": pick.choice([0, 0.2])}, consumable=True, lots=lots)
    agents = {f"a{n}": random_agent(pick, deterministic, pick.choice(criteria)) for n in range(pick.randint(1, 3))}
    uses = [(name, action) for name, agent in agents.items() for action in agent.mdp.actions]
    rules = []
    for _ in range(pick.choice([0, 0, 1, 2])):
        first, second, third = pick.sample(uses, 3)
        forms = [{"at_most_one": [first, second, third]}, {"requires": [first, second]}]
        rules.append(Rule(**pick.choice([*forms, {"any_of": [first, ("not", *second)]}, {"any_of": [first, third]}])))
    if pick.random() < 0.3:
        bids = [
            Bid({name: pick.randint(1, 2) for name in pick.sample(list(resources), 2)}, pick.randint(0, 20))
            for _ in "12"
        ]
        agents["listed"] = Bidder(bids)
    return Auction(resources, agents, rules=rules)


def random_agent(pick, deterministic, criterion):
    states, rows = [f"s{n}" for n in range(pick.randint(1, 3))], []
    for state, action in itertools.product(states, ["rest", "work", "push"]):
        chance, reward = pick.choice([1, 0.5, 0.8]), pick.uniform(-2, 2 if action == "rest" else 9)
        onward = 0.75 if criterion == "ending" else 1
        rows += [(state, action, pick.choice(states), onward * share, reward) for share in (chance, 1 - chance)]
        rows += [(state, action, "end", 0.25, 0)] * (criterion == "ending")
    keys = {"discounted": {"discount": pick.choice([0.5, 0.9])}, "ending": {"terminal": ["end"]}}
    mdp = MDP(rows, start=states[0], **keys.get(criterion, {"criterion": "average"}))

    def consumes():
        amounts = [0, 0.5, 1, 2.3, {states[-1]: 3, "*": pick.choice([1, -0.5])}]
        return {action: {pick.choice(["fuel", "cash"]): pick.choice(amounts)} for action in ("work", "push")}

    streams = []
    if deterministic and criterion != "average" and pick.random() < 0.4:
        rewards = [(state, pick.choice(["rest", "push"]), pick.uniform(-9, 9)) for state in states]
        streams = [Stream(pick.choice([0.3, 0.95]), rewards=rewards, consumes=pick.choice([{}, consumes()]))]
    return Agent(
        mdp,
        needs={a: {f"tool{pick.randint(0, 1)}": pick.randint(1, 2)} for a in ("work", "push") if pick.random() < 0.5},
        consumes=consumes(),
        capacity={"room": pick.choice([1, 2.5, 4])} if pick.random() < 0.6 else {},
        deterministic=deterministic,
        streams=streams,
    )


class Dense:
    """An agent as dense arrays by state and action, made from its rows."""

    def __init__(self, agent):
        self.agent, mdp = agent, agent.mdp
        self.states, self.actions = list(mdp.states), list(mdp.actions)
        shape = len(self.states), len(self.actions)
        self.moves, reward = np.zeros((*shape, shape[0])), np.zeros(shape)
        for state, action, to, chance, amount in mdp.transitions:
            reward[self.at(state, action)] += chance * amount
            if to in self.states:
                self.moves[self.at(state, action)][self.states.index(to)] += chance
        self.start = np.array([mdp.start.get(state, 0) for state in self.states])
        self.ledgers = [(mdp.discount, reward, self.uses(agent.consumes))]
        for stream in agent.streams:
            self.ledgers.append((stream.discount, np.zeros(shape), self.uses(stream.consumes)))
            for state, action, amount in stream.rewards:
                self.ledgers[-1][1][self.at(state, action)] += amount

    def at(self, state, action):
        return self.states.index(state), self.actions.index(action)

    def uses(self, consumes):
        found = {name: np.zeros(self.moves.shape[:2]) for name in ("fuel", "cash")}
        for (action, amounts), state in itertools.product(consumes.items(), self.states):
            for name, n in amounts.items():
                found[name][self.at(state, action)] = n.get(state, n.get("*", 0)) if isinstance(n, dict) else n
        return found

    def run(self, policy):
        """A policy's value, its use, and the count of each action that it can take."""
        chain, value, used = np.einsum("sa,sat->st", policy, self.moves), 0, {"fuel": 0, "cash": 0}
        identity = np.eye(len(chain))
        reached = self.start @ np.linalg.matrix_power(identity + (chain > 0), len(chain)) > 0
        for discount, reward, uses in reversed(self.ledgers):
            if self.agent.mdp.criterion == "average":
                limit = (identity + chain) / 2
                for _ in range(50):
                    limit = limit @ limit
                    limit /= limit.sum(axis=1, keepdims=True)
                visits = (self.start @ limit)[:, None] * policy
            else:
                visits = np.linalg.solve(identity - discount * chain.T, self.start)[:, None] * policy
            value += (reward * visits).sum()
            used = {name: used[name] + (use * visits).sum() for name, use in uses.items()}
        taken = (policy[reached] > 0).any(axis=0)
        return value, used, {a: n for a, n, on in zip(self.actions, visits.sum(axis=0), taken, strict=True) if on}


def bundle_for(auction, agent, used, needs):
    """The least that covers a plan, or None if the plan cannot be had."""
    bundle, load = dict.fromkeys(auction.resources, 0), 0
    for name, resource in auction.resources.items():
        amount = max([0, used.get(name, 0), *(each.get(name, 0) for each in needs)])
        load += resource.costs.get("room", 0) * (used.get(name, 0) if resource.consumable else amount)
        lots = [lot for lot in (0, *resource.lots) if lot >= amount - 1e-7]
        bundle[name] = min(lots, default=math.inf) if resource.lots else amount
    return bundle if load <= agent.capacity.get("room", math.inf) + 1e-7 else None


def keeps_to(rule, counts):
    """`counts` has the agents that take part."""

    def uses(agent, action):
        return counts.get(agent, {}).get(action, 0) >= rule.times - 1e-7

    def avoids(agent, action):
        return action not in counts.get(agent, {})

    if not any(use[-2] in counts for use in (*rule.at_most_one, *rule.requires, *rule.any_of)):
        return True
    if rule.at_most_one:
        return sum(not avoids(*use) for use in rule.at_most_one) <= 1
    if rule.requires:
        return avoids(*rule.requires[0]) or all(uses(*use) for use in rule.requires[1:])
    return any(avoids(*use[1:]) if len(use) == 3 else uses(*use) for use in rule.any_of)


def listed_plans(auction, bidder):
    for bid in [Bid({}, 0), *bidder.bids]:
        used = {name: n for name, n in bid.bundle.items() if auction.resources[name].consumable}
        yield bid.value, bundle_for(auction, bidder, used, [bid.bundle]), {}


def brute_force(auction, absent=None):
    """The best total over all deterministic policies, or minus infinity."""
    menus = {}
    for name, agent in auction.agents.items():
        if isinstance(agent, Bidder):
            menus[name] = list(listed_plans(auction, agent))
        elif name != absent:
            dense, menus[name] = Dense(agent), []
            for choice in itertools.product(range(len(dense.actions)), repeat=len(dense.states)):
                value, used, counts = dense.run(np.eye(len(dense.actions))[list(choice)])
                plan = value, bundle_for(auction, agent, used, [agent.needs.get(a, {}) for a in counts]), counts
                menus[name] += [plan] * (plan not in menus[name])
    menus = {name: [plan for plan in menu if plan[1] is not None] for name, menu in menus.items() if name != absent}
    best = -math.inf
    for plans in itertools.product(*menus.values()):
        unsold = [
            r.reserve * (r.supply - sum(p[1][n] for p in plans)) for n, r in auction.resources.items() if r.reserve
        ]
        if (total := sum(plan[0] for plan in plans) + sum(unsold)) > best:
            fits = all(sum(p[1][name] for p in plans) <= r.supply + 1e-7 for name, r in auction.resources.items())
            counts = {name: plan[2] for name, plan in zip(menus, plans, strict=True)}
            best = total if fits and all(keeps_to(rule, counts) for rule in auction.rules) else best
    return best


def textbook_milp(auction, absent=None):
    """Dolgov's 3.4, 5.49 and 5.50 for randomised policies, with a binary for each action, solved by SciPy."""
    objective, whole, rows, drawn, flags = [], [], [], {name: {} for name in auction.resources}, {}

    def column(worth=0.0, binary=False):
        objective.append(worth)
        whole.append(binary)
        return len(objective) - 1

    for name, agent in auction.agents.items():
        if name == absent:
            continue
        if isinstance(agent, Bidder):
            plans = {column(v, True): b for v, b, _ in listed_plans(auction, agent) if b and math.inf not in b.values()}
            rows.append((dict.fromkeys(plans, 1), 1, 1))
            for resource, row in drawn.items():
                row.update({at: bundle[resource] for at, bundle in plans.items()})
            continue
        dense, load = Dense(agent), {}
        ((discount, reward, uses),) = dense.ledgers
        x = np.vectorize(column, otypes=[int])(reward)
        for state, start in enumerate(dense.start):
            entries = (np.arange(len(x)) == state)[:, None] - discount * dense.moves[:, :, state]
            rows.append((dict(zip(x.ravel(), entries.ravel(), strict=True)), start, start))
        for at, action in enumerate(dense.actions):
            flags[name, action] = may, surely = column(binary=True), column(binary=True)
            rows.append((dict.fromkeys(x[:, at], 1) | {may: -10}, -np.inf, 0))
            rows.append((dict.fromkeys(x[:, at], 1) | {surely: -0.01}, 0, np.inf))
        for resource, sold in auction.resources.items():
            drawn[resource][gets := column()] = 1
            if sold.consumable:
                use = dict(zip(x.ravel(), uses[resource].ravel(), strict=True))
                rows.append((use | {gets: -1}, -np.inf, 0))
                load |= {at: load.get(at, 0) + sold.costs["room"] * n for at, n in use.items()}
            else:
                load[gets] = sold.costs["room"]
                rows += [
                    ({flags[name, a][0]: n.get(resource, 0), gets: -1}, -np.inf, 0) for a, n in agent.needs.items()
                ]
            if sold.lots:
                lots = {column(binary=True): lot for lot in sold.lots}
                rows += [(lots | {gets: -1}, 0, 0), (dict.fromkeys(lots, 1), 0, 1)]
        rows.append((load, -np.inf, agent.capacity.get("room", np.inf)))
    for name, row in drawn.items():
        if auction.resources[name].reserve:
            row[column(auction.resources[name].reserve)] = 1
    rows += [(row, -np.inf, auction.resources[name].supply) for name, row in drawn.items()]
    for rule in auction.rules:
        denied = rule.at_most_one or rule.requires[:1] or [use[1:] for use in rule.any_of if len(use) == 3]
        affirmed = rule.requires[1:] or [use for use in rule.any_of if len(use) == 2]
        row = {flags[u][0]: -1 for u in denied if u in flags} | {flags[u][1]: 1 for u in affirmed if u in flags}
        rows += [(row, -1 if rule.at_most_one else 1 - len(denied), np.inf)] * bool(row)
    if not objective:
        return 0.0
    matrix = np.zeros((len(rows), len(objective)))
    for dense_row, (entries, _, _) in zip(matrix, rows, strict=True):
        dense_row[list(entries)] = list(entries.values())
    limits = LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows])
    options = {"mip_rel_gap": 0}
    bounds = Bounds(0, np.where(whole, 1, np.inf))
    found = milp(-np.array(objective), constraints=limits, integrality=whole, bounds=bounds, options=options)
    return -found.fun if found.success else -math.inf


def audit(auction, result):
    """Every policy earns what is stated, on its bundle, within the supply and the rules."""
    counts = {}
    for name, agent in auction.agents.items():
        outcome = result.agents[name]
        if isinstance(agent, Bidder):
            value, least, counts[name] = list(listed_plans(auction, agent))[
                0 if outcome.bid is None else outcome.bid + 1
            ]
        else:
            dense = Dense(agent)
            policy = np.array([[outcome.policy[s].get(a, 0) for a in dense.actions] for s in dense.states], float)
            assert np.allclose(policy.sum(axis=1), 1)
            assert not (agent.deterministic or agent.streams) or np.isin(policy, (0, 1)).all()
            value, used, counts[name] = dense.run(policy)
            least = bundle_for(auction, agent, used, [agent.needs.get(a, {}) for a in counts[name]])
        assert math.isclose(outcome.value, value, rel_tol=1e-7, abs_tol=1e-7)
        assert all(outcome.bundle.get(resource, 0) >= amount - 1e-6 for resource, amount in least.items())
    for name, resource in auction.resources.items():
        amounts = [outcome.bundle.get(name, 0) for outcome in result.agents.values()]
        assert sum(amounts) <= resource.supply + 1e-7
        assert not resource.lots or set(amounts) <= {0, *resource.lots}
    assert all(keeps_to(rule, counts) for rule in auction.rules)


def check_against(optimum, auction, result, tolerance=5e-6):
    """The allocation is the best, and each agent keeps what VCG leaves it."""
    best = optimum(auction)
    if best == -math.inf:
        assert (result.status, result.agents) == ("infeasible", {})
        return
    audit(auction, result)
    room = tolerance * max(abs(best), 1)
    assert result.status == "optimal"
    assert abs(result.value - best) <= room
    without = {name: optimum(auction, name) for name in auction.agents}
    assert result.truthful == (-math.inf not in without.values())
    for name, outcome in result.agents.items():
        if without[name] == -math.inf:
            assert outcome.payment is None
        else:
            assert abs(outcome.value - outcome.payment - (best - without[name])) <= room
