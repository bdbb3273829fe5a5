"""What a private Ray touches and leaves behind, seen from outside a caller that has an empty home."""

import contextlib
import ipaddress
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.runtime.jobs import wait_until

ROOT = Path(__file__).parents[2]
NO_NETWORK = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]

OBSERVED_RUN = """
import json, logging, os, signal, sys
import psutil, ray
from distmech.runtime import Cluster, Job, run
from tests.runtime.jobs import finish

def state():
    loggers = [(log.level, list(log.handlers)) for log in (logging.root, logging.getLogger("ray"))]
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return dict(os.environ), loggers, logging.getLogRecordFactory(), handlers, sys.excepthook, os.getcwd()

before = state()
with Cluster(workers=1) as cluster:
    folder = run(lambda pool, _: finish(pool, [Job(os.getenv, ("HOME",))])[0].value, cluster=cluster)
    family = psutil.Process().children(recursive=True)
    ends = [end.ip for member in family for link in member.net_connections() for end in (link.laddr, link.raddr) if end]
left = [member.pid for member in family if member.is_running() and member.status() != psutil.STATUS_ZOMBIE]
print(json.dumps({"unchanged": state() == before, "folder": folder, "ends": ends, "left": left}))
"""

ENDLESS_RUN = """
import sys, time
from distmech.core.result import Progress
from distmech.runtime import Job, run

def main(pool, control, obedient):
    pool.submit(Job(time.sleep, (600,)))
    control.report(Progress(phase="running", seconds=0))
    while not control.interrupted():
        assert not pool.collect(0.02)
    if not obedient:
        control.report(Progress(phase="ignoring", seconds=0))
        time.sleep(600)
    return "best so far"

try:
    print(run(main, sys.argv[1] == "obedient", workers=1, progress=lambda now: print(now.phase, flush=True)))
except KeyboardInterrupt:
    print("gave up")
"""


def plain_environment(home):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    return kept | {"HOME": str(home), "PYTHONPATH": os.pathsep.join([str(ROOT), *filter(None, sys.path)])}


def works(command):
    return shutil.which(command[0]) and subprocess.run([*command, "true"], capture_output=True).returncode == 0


def is_loopback(ip):
    return ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    """One run, with ray imported first, RAY_ADDRESS set and a long TMPDIR; traced and cut off where that can be."""
    base = tmp_path_factory.mktemp("observed")
    home, temp, trace = base / "home", base / ("long" * 40), base / "trace"
    home.mkdir()
    temp.mkdir()
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=bind,connect,sendto,sendmmsg", "-o", str(trace)]
    wrappers = [word for wrapper in (NO_NETWORK, strace) if works(wrapper) for word in wrapper]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        awkward = {"TMPDIR": str(temp), "RAY_ADDRESS": f"127.0.0.1:{closed.getsockname()[1]}"}
        caller = subprocess.run(
            [*wrappers, sys.executable, "-c", OBSERVED_RUN],
            env=plain_environment(home) | awkward,
            cwd=home,
            capture_output=True,
            text=True,
            timeout=180,
        )
    assert caller.returncode == 0, caller.stderr
    return json.loads(caller.stdout) | {"stderr": caller.stderr, "home": home, "temp": temp, "trace": trace}


def test_it_prints_nothing_and_leaves_the_caller_as_it_was(observed):
    assert observed["stderr"] == ""
    assert observed["unchanged"]


def test_it_leaves_no_file_and_no_process(observed):
    assert [*observed["home"].iterdir(), *observed["temp"].iterdir()] == []
    assert not Path(observed["folder"]).exists()
    assert observed["left"] == []


def test_its_open_sockets_are_on_loopback(observed):
    assert observed["ends"]
    assert [ip for ip in observed["ends"] if not is_loopback(ip)] == []


def test_it_never_names_an_address_beyond_loopback(observed):
    if not observed["trace"].exists():
        pytest.skip("strace cannot run here")
    named = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', observed["trace"].read_text()))
    assert named
    assert [ip for ip in named if not is_loopback(ip)] == []


@contextlib.contextmanager
def endless_run(home, temper="obedient"):
    command = [sys.executable, "-c", ENDLESS_RUN, temper]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=plain_environment(home), start_new_session=True, **pipes) as caller:
        try:
            yield caller
        finally:
            caller.kill()


def remains(caller):
    """A function that lists what is left of the caller's Ray: its live processes and its folder."""
    (driver,) = psutil.Process(caller.pid).children()
    folder = Path(driver.cwd())
    assert folder.name.startswith("distmech-")

    def look():
        left = [folder] if folder.exists() else []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == driver.pid and process.status() != psutil.STATUS_ZOMBIE:
                    left.append(process)
        return left

    assert len(look()) > 2
    return look


@pytest.mark.parametrize(("temper", "last_words"), [("obedient", "best so far\n"), ("deaf", "gave up\n")])
def test_a_terminals_ctrl_c_ends_the_run_cleanly(tmp_path, temper, last_words):
    with endless_run(tmp_path, temper) as caller:
        assert caller.stdout.readline() == "running\n"
        left = remains(caller)
        os.killpg(caller.pid, signal.SIGINT)
        if temper == "deaf":
            assert caller.stdout.readline() == "ignoring\n"
            os.killpg(caller.pid, signal.SIGINT)
        assert caller.stdout.read() == last_words
        assert left() == []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_a_killed_caller(tmp_path, number):
    with endless_run(tmp_path) as caller:
        assert caller.stdout.readline() == "running\n"
        left = remains(caller)
        caller.send_signal(number)
        assert caller.wait() == -number
        wait_until(lambda: not left())


@pytest.mark.parametrize(("number", "last_words"), [(signal.SIGINT, "gave up\n"), (signal.SIGKILL, "")])
def test_nothing_outlives_a_start_that_is_cut_short(tmp_path, number, last_words):
    with endless_run(tmp_path) as caller:
        wait_until(lambda: len(psutil.Process(caller.pid).children(recursive=True)) >= 4)
        left = remains(caller)
        os.killpg(caller.pid, number)
        assert caller.stdout.read() == last_words
        wait_until(lambda: not left())
