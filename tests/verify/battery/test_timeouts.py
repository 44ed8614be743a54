"""A solver with a timeout runs in another process."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import jointgraph as jg
from jointgraph.verify import check_solver
from jointgraph.verify.isolation import processes
from jointgraph.verify.isolation.worker import Worker

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it uses fork and libc")
LONG = 30


@pytest.fixture
def _forking(monkeypatch):
    """Other tests leave threads, with which each run here would start an interpreter."""
    monkeypatch.setattr(processes, "has_threads", lambda: False)
    # Each fork would otherwise load the kernels for itself.
    run(exact, None)


forking = pytest.mark.usefixtures("_forking")


def run(solve, timeout=LONG, **options):
    before = set(psutil.Process().children(recursive=True))
    options = {"groups": "invariance"} | options
    report = check_solver(solve, "pooled", timeout=timeout, **options)
    assert set(psutil.Process().children(recursive=True)) <= before
    return report


def exact(problem):
    return jg.fast.solve(problem).coef


def logged(path, solve):
    """`solve(problem, number of the call)`, with each call's process id written to `path`."""

    def counted(problem):
        with path.open("a") as file:
            print(os.getpid(), file=file)
        return solve(problem, len(path.read_text().split()))

    return counted


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for(condition):
    deadline = time.monotonic() + 2 * LONG
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@forking
def test_a_hang_that_holds_the_gil_costs_one_call_and_one_process(tmp_path):
    def solve(problem, call):
        return ctypes.PyDLL(None).sleep(600) if call == 2 else exact(problem)

    report = run(logged(tmp_path / "log", solve), timeout=1)
    (failure,) = report.failures
    assert (failure.kind, failure.message) == ("timeout", "no answer in 1 s")
    assert failure.code.endswith("solve(problem)\n")
    pids = (tmp_path / "log").read_text().split()
    assert len(pids) == len(report.results) - len(report.skipped)
    assert len(set(pids) - {str(os.getpid())}) == 2


@forking
def test_a_hang_ends_the_shrinking_of_another_failure(tmp_path):
    def solve(problem, call):
        return 1 / 0 if call <= 2 else time.sleep(600) if call == 3 else exact(problem)

    report = run(logged(tmp_path / "log", solve), timeout=1)
    assert [failure.kind for failure in report.failures] == ["crash"]
    calls = len((tmp_path / "log").read_text().split())
    assert calls == len(report.results) - len(report.skipped) + 2


@forking
@pytest.mark.parametrize(
    ("die", "words"),
    [
        (lambda: os._exit(3), "exited with status 3"),
        (lambda: os.killpg(0, signal.SIGKILL), "killed by SIGKILL"),
    ],
)
def test_a_death_is_a_crash_and_takes_even_detached_subprocesses_along(tmp_path, die, words):
    def solve(problem, call):
        if call == 1:
            sleeper = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (tmp_path / "pid").write_text(str(sleeper.pid))
            die()
        return exact(problem)

    (failure,) = run(logged(tmp_path / "log", solve), shrink=False).failures
    assert failure.kind == "crash"
    assert words in failure.message
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


@forking
@pytest.mark.parametrize(
    "solve",
    [
        jg.fast.solve,
        lambda problem: 1 / 0,
        lambda problem: (np.zeros(problem.shape), None),
    ],
)
def test_the_report_is_the_one_that_this_process_would_give(solve):
    options = {"groups": "known", "shrink": False}
    assert run(solve, **options).to_dict() == run(solve, None, **options).to_dict()


@forking
def test_compiling_is_off_the_clock():
    from numba.core import event

    def task(solve, referee):
        with event.trigger_event("numba:compiler_lock"):
            time.sleep(1)
        return "done"

    with Worker(None, 0.5) as worker:
        assert worker.call(task) == "done"


def test_a_new_interpreter_gets_a_notebooks_function_and_its_pool_of_threads(monkeypatch):
    notebook = types.ModuleType("cell_without_a_file")
    monkeypatch.setitem(sys.modules, notebook.__name__, notebook)
    with ThreadPoolExecutor(1) as notebook.pool:
        source = "import jointgraph as jg\ndef f(p): return pool.submit(jg.fast.solve, p).result()"
        exec(source, vars(notebook))
        notebook.pool.submit(int).result()
        assert processes.has_threads()
        assert run(notebook.f).passed


def test_what_cannot_be_pickled_is_forked_or_refused(monkeypatch):
    held = threading.local()
    monkeypatch.setattr(processes, "has_threads", lambda: True)
    assert run(lambda problem: held and exact(problem), groups="known").passed
    monkeypatch.setattr(processes, "CAN_FORK", False)
    with pytest.raises(jg.InputError, match=r"cannot be sent.*_thread\._local"):
        run(lambda problem: held)


@pytest.mark.slow
def test_without_fork_a_hang_is_still_ended(monkeypatch, tmp_path):
    monkeypatch.setattr(processes, "CAN_FORK", False)
    solve = logged(tmp_path / "log", lambda p, call: time.sleep(600) if call == 1 else exact(p))
    assert [failure.kind for failure in run(solve, timeout=3).failures] == ["timeout"]


@pytest.mark.slow
@pytest.mark.parametrize("is_picklable", [True, False])
def test_a_script_may_have_used_openmp(tmp_path, is_picklable):
    (tmp_path / "script.py").write_text(
        "import threading, numba, jointgraph as jg, numpy as np\n"
        "total = numba.njit(parallel=True)(lambda x: (x * x).sum())\n"
        f"total(np.ones(99)); held = {is_picklable} or threading.local()\n"
        "solve = lambda problem: held and total(np.ones(99)) and jg.fast.solve(problem)\n"
        f"assert jg.verify.check_solver(solve, 'group', groups='known', timeout={LONG})\n"
    )
    subprocess.run([sys.executable, tmp_path / "script.py"], check=True)


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)]
)
def test_nothing_outlives_a_script_without_a_main_guard(tmp_path, number):
    (tmp_path / "script.py").write_text(
        "import ctypes, signal, subprocess, jointgraph as jg\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def solve(problem):\n"
        "    subprocess.Popen(['sleep', '600'])\n"
        "    print('started', flush=True)\n"
        "    ctypes.PyDLL(None).sleep(600)\n"
        "jg.verify.check_solver(solve, 'group', groups='known', timeout=600)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, tmp_path / "script.py"], **pipes) as script:
        assert script.stdout.readline() == "started\n"
        family = [process.pid for process in script.children(recursive=True)]
        script.send_signal(number)
        errors = script.communicate(timeout=2 * LONG)[1]
    assert len(family) == 3
    wait_for(lambda: all(map(is_gone, family)))
    assert ("INTERRUPTED in group-one-pair" in errors) == (number == signal.SIGINT)


@pytest.mark.parametrize("timeout", [0, -1, "10", True, np.nan])
def test_a_bad_timeout(timeout):
    with pytest.raises(jg.InputError, match="timeout"):
        run(exact, timeout)
