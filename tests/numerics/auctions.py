"""Small auctions of held resources, as scenario documents, and their outcomes in exact fractions."""

import itertools
from fractions import Fraction

from distmech import MDP, Agent, Auction, Bid, Bidder, InputError, Resource
from tests.numerics.drawing import DISCOUNTS, draw_rows, reward_drawer
from tests.numerics.exact import ExactMDP, exact
from tests.numerics.grading import RIGHT, WEAKER, grade

MDP_KEYS = ("transitions", "start", "discount", "terminal", "idle")


def draw_agent(random, reward, resources):
    while True:
        states, discount = [f"s{at}" for at in range(random.randint(1, 3))], random.choice([*DISCOUNTS, 1, 1])
        terminal = ["end"] if discount == 1 else []
        rows = draw_rows(random, reward, states, ["free", "x", "y"], terminal)
        needs = {
            action: {
                name: random.choice([1, 1, 2]) for name in random.sample(resources, random.randint(1, len(resources)))
            }
            for action in dict.fromkeys(row[1] for row in rows)
            if action != "free"
        }
        spec = {"transitions": rows, "start": "s0", "discount": discount, "terminal": terminal, "needs": needs}
        spec["idle"] = random.choice([None, None, 0, 0, -1e9, -1e15])
        try:
            if agent_of(spec)._is_plain:
                return spec
        except InputError:
            continue


def draw_auction(random, listed=0.1):
    """Agents draw their rewards on one scale, or each on its own, so that some are far richer than their rivals."""
    supply = {f"r{at}": random.choice([0, 1, 1, 2, 3]) for at in range(random.randint(1, 2))}
    shared, agents = reward_drawer(random) if random.random() < 0.7 else None, {}
    for at in range(random.randint(1, 3)):
        reward = shared or reward_drawer(random)
        if random.random() < listed:
            bundles = [{random.choice(list(supply)): random.choice([1, 2])} for _ in range(random.randint(1, 3))]
            agents[f"a{at}"] = {"bids": [{"bundle": bundle, "value": abs(reward())} for bundle in bundles]}
        else:
            agents[f"a{at}"] = draw_agent(random, reward, list(supply))
    return {"resources": supply, "agents": agents}


def agent_of(spec):
    if "bids" in spec:
        return Bidder([Bid(**bid) for bid in spec["bids"]])
    return Agent(MDP(**{key: spec[key] for key in MDP_KEYS if key in spec}), needs=spec.get("needs", {}))


def auction_of(spec):
    resources = {name: Resource(supply) for name, supply in spec["resources"].items()}
    return Auction(resources, {name: agent_of(agent) for name, agent in spec["agents"].items()})


def bundle_values(spec, resources):
    """The best value for each bundle that some deterministic policy needs."""
    if "bids" in spec:
        plans = [([{}], Fraction(0)), *(([bid["bundle"]], exact(bid["value"])) for bid in spec["bids"])]
    else:
        mdp = ExactMDP(spec)
        every = (visits for policy in mdp.policies() if (visits := mdp.visits(policy)) is not None)
        plans = [([{}, *(spec["needs"].get(action, {}) for _, action in each)], mdp.earned(each)[0]) for each in every]
    best = {}
    for needs, value in plans:
        bundle = tuple(max(each.get(name, 0) for each in needs) for name in resources)
        best[bundle] = max(best.get(bundle, value), value)
    return best


def welfare(supply, valuations):
    fitting = (
        sum(value for _, value in picks)
        for picks in itertools.product(*(each.items() for each in valuations))
        if all(sum(bundle[at] for bundle, _ in picks) <= most for at, most in enumerate(supply.values()))
    )
    return max(fitting)


def earned_by(spec, outcome):
    """The exact value and magnitude of an agent's outcome, whose policy must run on its bundle."""
    if "bids" in spec:
        bid = {"bundle": {}, "value": 0} if outcome.bid is None else spec["bids"][outcome.bid]
        needs, earned = [bid["bundle"]], (exact(bid["value"]),) * 2
    else:
        mdp = ExactMDP(spec)
        visits = mdp.visits(outcome.policy)
        needs, earned = [spec["needs"].get(action, {}) for _, action in visits], mdp.earned(visits)
    assert all(outcome.bundle.get(name, 0) >= amount for each in needs for name, amount in each.items())
    return earned


def grade_auction(spec, result):
    """The allocation, and each agent's worth less its payment against exact VCG."""
    supply, agents = spec["resources"], spec["agents"]
    for name, most in supply.items():
        assert sum(outcome.bundle.get(name, 0) for outcome in result.agents.values()) <= most
    valuations = {name: bundle_values(agent, supply) for name, agent in agents.items()}
    earned = {name: earned_by(agent, result.agents[name]) for name, agent in agents.items()}
    optimum = welfare(supply, valuations.values())
    verdict = grade(result, optimum, *map(sum, zip(*earned.values(), strict=True)))
    for name, outcome in result.agents.items():
        (value, magnitude), own = earned[name], valuations[name]
        kept = optimum - welfare(supply, [each for other, each in valuations.items() if other != name])
        error = abs(value - Fraction(outcome.payment) - kept)
        if outcome.payment_error is not None:
            assert error <= outcome.payment_error + 1e-15 * (magnitude + outcome.payment), (
                f"{name} is off by {float(error)}"
            )
        worth = max(magnitude, outcome.payment) if outcome.bundle else 0
        worth = worth or max(magnitude, max(own.values()) - own[(0,) * len(supply)])
        assert not result.truthful or error <= worth / 10_000, f"called truthful, but {name} is off by {float(error)}"
    assert result.truthful or result.payments_reason
    return RIGHT if verdict == RIGHT and result.truthful else WEAKER
