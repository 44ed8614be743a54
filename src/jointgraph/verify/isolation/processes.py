"""Start a process at the other end of a pipe, and end a family of them."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import NamedTuple

import psutil

# macOS has fork, but its system libraries do not survive one.
CAN_FORK = sys.platform == "linux"
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
# Unlike multiprocessing's start, this never imports the caller's script, which may have no guard.
_START = """
import sys, {pipe.__module__}
pipe = {pipe.__module__}.{pipe.__name__}(int(sys.argv[1]))
sys.path[:], sys.argv[:] = pipe.recv()
pipe.recv()(pipe)
"""

Main = Callable[[Connection], None]


class Child(NamedTuple):
    """A process, and our end of its pipe."""

    process: psutil.Process
    pipe: Connection

    def exit_status(self, seconds: float = 0.0) -> int | None:
        """Negative for a signal, and None if it is still running after so many seconds."""
        try:
            return int(self.process.wait(seconds) or 0)
        except psutil.TimeoutExpired:
            return None

    def kill(self) -> None:
        """End it, with its descendants and its process group."""
        family = []
        with contextlib.suppress(psutil.Error):
            family = self.process.children(recursive=True)
            self.process.kill()
        # The trackers of multiprocessing and joblib outlast this, and free the shared memory.
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.terminate()
        psutil.wait_procs(family, timeout=1)
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        _kill([self.process, *family])
        self.exit_status(5)
        self.pipe.close()


def forked(main: Main) -> Child:
    """Run `main` in a copy of this process, out of reach of the terminal's Ctrl-C."""
    ours, theirs = Pipe()
    flush_output()
    # Python warns of forking with threads, which `has_threads` is there to weigh.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pid = os.fork()
    if pid == 0:
        try:
            os.setsid()
            ours.close()
            main(theirs)
        finally:
            os._exit(0)
    theirs.close()
    return Child(psutil.Process(pid), ours)


def fresh(main: Main) -> Child:
    """Run `main`, which must be importable, in a new interpreter with this one's `sys.path`."""
    ours, theirs = Pipe()
    command = [sys.executable, "-P", "-c", _START.format(pipe=type(theirs)), str(theirs.fileno())]
    if sys.platform == "win32":
        os.set_handle_inheritable(theirs.fileno(), True)
        options = {"close_fds": False, "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    else:
        options = {"pass_fds": [theirs.fileno()], "start_new_session": True}
    with theirs:
        process = psutil.Popen(command, stdin=subprocess.DEVNULL, **options)
    ours.send((sys.path, sys.argv))
    ours.send(main)
    return Child(process, ours)


def has_threads() -> bool:
    """Whether this process has threads that a fork would lose, and a solver might wait for."""
    # OpenBLAS stops its own threads at a fork, so the count is taken after one.
    forked(lambda _: None).kill()
    names = []
    for path in Path("/proc/self/task").glob("*/comm"):
        with contextlib.suppress(OSError):
            names.append(path.read_text())
    # So does the allocator that pandas loads with Arrow, in the child.
    return sum(not name.startswith("jemalloc") for name in names) != 1


def adopt_orphans() -> None:
    """On Linux, stay the ancestor of every descendant, even of one that detaches itself."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def die_with_parent() -> None:
    """On Linux, be killed when the parent ends."""
    if sys.platform == "linux":
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def kill_descendants() -> None:
    """End and reap every process below this one."""
    while family := psutil.Process().children(recursive=True):
        _kill(family)
        if len(psutil.wait_procs(family, timeout=1)[1]) == len(family):
            return


def flush_output() -> None:
    """Empty the buffers of the standard streams, which a fork doubles and a kill loses."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))
