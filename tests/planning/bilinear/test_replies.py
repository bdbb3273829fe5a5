"""A worker's best responses are checked before any bound rests on them."""

import numpy as np
import pytest

from distmech.optimize.certificate import Condition, Rejected
from distmech.planning.bilinear import players
from distmech.planning.bilinear.players import Responses, against, check_responses, respond
from distmech.planning.checked_milp import new_dispatcher
from distmech.planning.decmdp.solve import team_programs
from distmech.runtime import InProcessPool
from tests.planning.bilinear.brute_force import random_team
from tests.planning.bilinear.test_stopping import Countdown

PLAYER = team_programs(random_team(1, "discounted", rewards=5, states=4))[0].players[0]
WEIGHTS = against(np.random.default_rng(0).normal(size=(12, PLAYER.terms.shape[0] - 1)))


def honest(*, with_points=True):
    return players._respond(PLAYER, (WEIGHTS, with_points, None))


def always_the_first_point(reply):
    """Each ceiling is what its point earns, but the points are not the best."""
    return Responses(WEIGHTS @ reply.points[0], np.tile(reply.points[0], (len(WEIGHTS), 1)))


FAULTS = [
    (tuple, Condition.SHAPE),
    (lambda reply: reply._replace(points=reply.points[:, :-1]), Condition.SHAPE),
    (lambda reply: reply._replace(points=reply.points * np.nan), Condition.SHAPE),
    (lambda reply: reply._replace(upper_bounds=reply.upper_bounds - 0.01), Condition.DUAL),
    (always_the_first_point, Condition.DUAL),
    (lambda reply: reply._replace(upper_bounds=reply.upper_bounds + 0.01), Condition.SLACKNESS),
]


@pytest.mark.parametrize("with_points", [False, True])
def test_an_honest_reply_passes(with_points):
    assert check_responses(WEIGHTS, honest(with_points=with_points), honest().points, with_points=with_points) is None


@pytest.mark.parametrize(("spoil", "condition"), FAULTS)
def test_a_faulty_reply_fails(spoil, condition):
    with pytest.raises(Rejected) as rejection:
        check_responses(WEIGHTS, spoil(honest()), PLAYER.known_point[None], with_points=True)
    assert rejection.value.condition == condition


def test_upper_bounds_without_points_must_cover_a_known_point():
    low = Responses(WEIGHTS @ PLAYER.known_point - 0.01, 0 * WEIGHTS)
    with pytest.raises(Rejected):
        check_responses(WEIGHTS, low, PLAYER.known_point[None], with_points=False)


def test_a_reply_that_fails_is_asked_for_again(monkeypatch):
    class OneWorker(InProcessPool):
        size = 1

    expected, real, shortfalls = honest(), players._respond, [1.0]

    def faulty_once(player, request):
        reply = real(player, request)
        return reply._replace(upper_bounds=reply.upper_bounds - (shortfalls.pop() if shortfalls else 0))

    monkeypatch.setattr(players, "_respond", faulty_once)
    monkeypatch.setattr(players, "_SECONDS_WORTH_A_MESSAGE", 0)
    dispatcher = new_dispatcher(OneWorker(), Countdown(), None)
    assert respond(dispatcher, PLAYER, WEIGHTS, dispatcher.monitor).upper_bounds == pytest.approx(expected.upper_bounds)
    assert dispatcher.monitor.replies_rejected == 1
