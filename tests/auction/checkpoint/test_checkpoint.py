import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from distmech import InputError, load, save, solve, verify
from distmech.domains import assignment, delivery
from distmech.optimize.search import Stopped
from distmech.runtime.monitor import Monitor
from tests.auction.test_branch_and_price import assert_same_outcome
from tests.runtime.jobs import wait_until

STORED = Path(__file__).parents[2] / "stored"
AUCTION = delivery(agents=12, resources=24, per_action=4, supply=0.25, capacity=0.4)


def work_of(counts):
    return counts.lps_verified + counts.nodes


def stopped_after(monkeypatch, work, auction, **options):
    def tick(monitor):
        if monitor.stoppable and work_of(monitor) >= work:
            raise Stopped

    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "tick", tick)
        return solve(auction, **options)


@pytest.mark.parametrize(
    ("auction", "options", "share"),
    [
        *((AUCTION, {}, share) for share in (0.1, 0.4, 0.7)),
        (AUCTION, {"mask": True, "payments": False}, 0.5),
        (assignment(agents=4, items=20), {}, 0.3),
        (delivery(agents=5, resources=6, seed=2), {"method": "compact"}, 0.5),
    ],
)
def test_a_stopped_run_carries_on_to_the_same_outcome_with_less_work(monkeypatch, tmp_path, auction, options, share):
    fresh, options = solve(auction, **options), options | {"checkpoint": tmp_path / "work"}
    assert not stopped_after(monkeypatch, share * work_of(fresh.stats), auction, **options).truthful
    resumed, finished = solve(auction, **options), solve(auction, **options)
    for result in resumed, finished:
        assert (result.status, result.value) == ("optimal", pytest.approx(fresh.value, rel=2e-6))
        if fresh.truthful:
            assert_same_outcome(result, fresh)
    assert resumed.stats.nodes < fresh.stats.nodes or work_of(resumed.stats) < work_of(fresh.stats)
    assert finished.stats.nodes == 0


def test_a_resumed_run_can_be_certified(monkeypatch, tmp_path):
    stopped_after(monkeypatch, 2000, AUCTION, checkpoint=tmp_path / "work")
    solve(AUCTION, checkpoint=tmp_path / "work", certificate=tmp_path / "proof.json")
    assert verify(AUCTION, tmp_path / "proof.json").truthful


@pytest.mark.parametrize("victim", ["command", "auctioneer"])
def test_the_same_command_carries_on_after_sigkill(tmp_path, victim):
    import psutil

    auction, work = delivery(agents=6, grid=18, drift=0.1, supply=0.3), tmp_path / "work"
    save(auction, tmp_path / "auction.json")
    command = [sys.executable, "-m", "distmech", "solve", tmp_path / "auction.json", "--json", "--checkpoint", work]
    command += ["--workers", "1"] * (victim == "auctioneer")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: work.exists() and len(np.load(work)["bound"]) > 50)
        family = psutil.Process(process.pid).children(recursive=True)
        actors = [member for member in family if member.name().startswith("ray::Distmech")]
        for doomed in actors or [process]:
            doomed.send_signal(signal.SIGKILL)
        _, said = process.communicate()
    assert process.returncode == (1 if actors else -signal.SIGKILL)
    assert "Traceback" not in said
    result, fresh = json.loads(subprocess.run(command, capture_output=True, check=True).stdout), solve(auction)
    assert (result["truthful"], result["value"]) == (True, pytest.approx(fresh.value, rel=2e-6))
    assert result["stats"]["lps_verified"] < fresh.stats.lps_verified


def flipped(data):
    middle = data.index(b"identity")
    return data[:middle] + b"X" + data[middle + 1 :]


@pytest.mark.parametrize(
    ("damage", "auction", "options", "message"),
    [
        (lambda data: data[: len(data) // 2], delivery(agents=3), {}, "is torn"),
        (flipped, delivery(agents=3), {}, "is torn"),
        (lambda data: b"", delivery(agents=3), {}, "is torn"),
        (lambda data: b"my notes", delivery(agents=3), {}, "is not a checkpoint"),
        (bytes, delivery(agents=3, seed=1), {}, "another scenario"),
        (bytes, delivery(agents=3), {"method": "compact"}, "another method"),
        (bytes, delivery(agents=3), {"mask": True}, "other masking"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_and_left_alone(tmp_path, damage, auction, options, message):
    work = tmp_path / "work"
    solve(delivery(agents=3), checkpoint=work)
    work.write_bytes(damaged := damage(work.read_bytes()))
    with pytest.raises(InputError, match=message):
        solve(auction, checkpoint=work, **options)
    assert work.read_bytes() == damaged


@pytest.mark.parametrize(
    ("scenario", "checkpoint"),
    [("auction-1.yaml", "checkpoint-2.npz"), ("constrained-1.yaml", "constrained-checkpoint-2.npz")],
)
def test_a_checkpoint_of_format_2_leaves_no_search_to_do(tmp_path, scenario, checkpoint):
    auction = load(STORED / scenario)
    resumed = solve(auction, checkpoint=shutil.copy(STORED / checkpoint, tmp_path))
    assert resumed.stats.nodes == 0
    assert_same_outcome(resumed, solve(auction))


def test_a_checkpoint_of_format_1_opens(tmp_path):
    work = shutil.copy(STORED / "checkpoint-1.npz", tmp_path)
    result = solve(load(STORED / "auction-1.yaml"), checkpoint=work)
    fresh = solve(load(STORED / "auction-1.yaml"))
    assert result.truthful
    # One payment's stored bound is wider than that agent's own worth now asks for, so its problem is solved again.
    assert result.stats.nodes < fresh.stats.nodes
    assert_same_outcome(result, fresh)
