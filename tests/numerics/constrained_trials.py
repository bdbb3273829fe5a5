"""Drawing, solving and grading the small constrained auctions of test_constrained.py and test_average.py."""

import copy
import warnings
from fractions import Fraction

from distmech import MDP, Agent, Auction, Bid, Bidder, InputWarning, Resource, Rule, Stream, solve
from tests.numerics.drawing import DISCOUNTS, draw_rows, reward_drawer
from tests.numerics.exact import exact
from tests.numerics.exact_auction import ROOM, ExactAuction
from tests.numerics.grading import RIGHT, ROUNDING, WEAKER, grade

ACTIONS = ["rest", "drive", "fly"]
WAYS = [{}, {}, {}, {"method": "compact"}, {"method": "central"}]
RULES = [
    {"at_most_one": [["a", "fly"], ["b", "drive"]]},
    {"requires": [["a", "drive"], ["b", "fly"]], "times": 0.1},
    {"any_of": [["a", "fly"]], "times": 0.1},
]


def draw_agent(random, reward, criterion):
    states = [f"s{at}" for at in range(random.choice([1, 2, 2, 3]))]
    agent = {"start": "s0", "transitions": draw_rows(random, reward, states, ACTIONS)}
    if criterion == "average":
        agent["criterion"] = "average"
    elif random.random() < 0.15:
        # Every step may end the process, so no loop can gain.
        ending = random.choice([0.5, 0.1, 1e-3, 1e-9])
        rows = agent["transitions"]
        agent["transitions"] = [[*row[:3], row[3] * (1 - ending), row[4]] for row in rows]
        agent["transitions"] += [[*row[:2], "end", row[3] * ending, row[4]] for row in rows]
        agent["terminal"] = ["end"]
    else:
        agent["discount"] = random.choice(DISCOUNTS)
    present = [action for action in ACTIONS if any(row[1] == action for row in agent["transitions"])]
    paid = present if random.random() < 0.1 else present[1:]
    agent["needs"] = {action: {"van": 1} for action in paid if random.random() < 0.4}
    amounts = [1, 1, 2, 0.3, 1e-3, 1e3, -0.5]
    agent["consumes"] = {action: {"fuel": random.choice(amounts)} for action in paid if random.random() < 0.6}
    # Any use at all, even of nothing, keeps the auction away from the auctioneer of plain agents.
    agent["consumes"].setdefault(present[-1], {"fuel": 0})
    if random.random() < 0.2:
        agent["capacity"] = {"money": random.choice([0.5, 1, 1.5, 4])}
    if random.random() < 0.25:
        agent["deterministic"] = True
    elif "discount" in agent and random.random() < 0.1:
        pairs = sorted({tuple(row[:2]) for row in agent["transitions"]})
        agent["streams"] = [{"discount": 0.5, "rewards": [[*random.choice(pairs), reward()]]}]
    return agent


def draw_auction(random, criterion="total"):
    """The first agent has this criterion."""
    reward = reward_drawer(random)
    fuel = {"supply": random.choice([0, 0.5, 0.5, 5, 5, 1e4]), "consumable": True, "costs": {"money": 1}}
    if random.random() < 0.2:
        fuel["lots"] = [0.25, 3]
    agents = {"a": draw_agent(random, reward, criterion)}
    if random.random() < 0.75:
        agents["b"] = draw_agent(random, reward, "total")
    if random.random() < 0.3:
        agents["c"] = {"bids": [{"bundle": random.choice([{"van": 1}, {"fuel": 0.25}]), "value": abs(reward())}]}
    rule = random.choice(RULES)
    (pairs, *_) = rule.values()
    named = all(any(row[1] == action for row in agents.get(name, {}).get("transitions", ())) for name, action in pairs)
    return {
        "resources": {"van": {"supply": random.choice([0, 1, 1, 1]), "costs": {"money": 1}}, "fuel": fuel},
        "agents": agents,
        "rules": [rule] if named and random.random() < 0.25 else [],
    }


def auction_of(spec):
    def agent_of(keys):
        keys = dict(keys)
        if "bids" in keys:
            return Bidder([Bid(**bid) for bid in keys["bids"]])
        own = {key: keys.pop(key) for key in ("start", "discount", "terminal", "criterion", "idle") if key in keys}
        streams = [Stream(**stream) for stream in keys.pop("streams", ())]
        return Agent(MDP(keys.pop("transitions"), **own), streams=streams, **keys)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        agents = {name: agent_of(keys) for name, keys in spec["agents"].items()}
    resources = {name: Resource(**keys) for name, keys in spec["resources"].items()}
    return Auction(resources, agents, rules=[Rule(**rule) for rule in spec.get("rules", ())])


def graded(spec, **options):
    """The allocation, and each payment against the error that it states."""
    result, reference = solve(auction_of(spec), **options), ExactAuction(spec)
    optimum = reference.optimum()
    if not result.agents:
        assert result.status != "optimal"
        return grade(result, optimum, 0, 0) if result.status == "infeasible" else WEAKER
    plans = reference.audit(result)
    earned, magnitude = (sum(getattr(plan, figure) for plan in plans.values()) for figure in ("value", "magnitude"))
    # An answer that uses the room in the limits may exist where no exact one does.
    verdict = grade(result, earned if optimum is None else optimum, earned, magnitude)
    for name, outcome in result.agents.items():
        assert outcome.payment_error is not None or not result.truthful
        if outcome.payment_error is not None:
            _check_payment(reference, name, outcome, plans[name], optimum)
    assert result.truthful or result.payments_reason
    return verdict


def _check_payment(reference, name, outcome, plan, optimum):
    kept, error = exact(outcome.value) - exact(outcome.payment), exact(outcome.payment_error)
    error += ROUNDING / 10**5 * (plan.magnitude + abs(exact(outcome.payment)))
    without = reference.optimum(name)
    if optimum is not None and without is not None and abs(optimum - without - kept) <= error:
        return
    # Either problem may have used the room in the limits.
    most = None if without is None else reference.optimum(room=ROOM) - without
    least = None if optimum is None else optimum - reference.optimum(name, ROOM)
    said = f"{name} keeps {float(kept)} ± {float(error)}, not {float(least or 0)} to {float(most or 0)}"
    assert least is None or kept >= least - error, said
    assert most is None or kept <= most + error, said


def invariant(spec, random):
    """Scaling all rewards, a ruinous action and a prize that cannot be reached change nothing."""
    scale, changed = random.choice([2.0**-20, 1, 2.0**20]), copy.deepcopy(spec)
    for agent in changed["agents"].values():
        for row in (
            *agent.get("transitions", ()),
            *(row for each in agent.get("streams", ()) for row in each["rewards"]),
        ):
            row[-1] *= scale
        for bid in agent.get("bids", ()):
            bid["value"] *= scale
        if "transitions" in agent:
            rows = agent["transitions"]
            rows += [["nowhere", "rest", agent.get("terminal", ["nowhere"])[0], 1, 1e12 * scale]]
            if "rest" not in agent["needs"] | agent["consumes"] and "streams" not in agent:
                rows += [[row[0], "ruin", *row[2:4], row[4] - 1e12 * scale] for row in rows if row[1] == "rest"]
    first, second = (solve(auction_of(each), payments=False) for each in (spec, changed))
    if first.reason or second.reason:
        return WEAKER
    assert first.status == second.status
    plans = ExactAuction(spec).audit(first) if first.agents else {}
    allowed = Fraction(2, 10**6) * abs(exact(first.value)) + ROUNDING * sum(plan.magnitude for plan in plans.values())
    assert abs(exact(second.value) / exact(scale) - exact(first.value)) <= allowed, (first.value, second.value / scale)
    return RIGHT
