"""The keeper: pass calls on to the solver's process, and kill it when its time is up."""

import contextlib
import math
import os
import signal
import threading
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection, wait
from time import monotonic

from jointgraph.verify.isolation import processes
from jointgraph.verify.isolation.messages import Tag, content_of, encoded, send
from jointgraph.verify.isolation.processes import Child
from jointgraph.verify.isolation.serving import load_and_serve, serve

# How long a call may compile, beside its own limit.
COMPILING_SECONDS = 300.0
# A pipe does not close while some fork holds a copy of it, so its owner is checked this often.
SPELL = 0.05
# Held while a solver's module is imported, which must not start keepers without end.
LOADING = threading.Lock()


class _Keeper:
    def __init__(self, start: Callable[[], Child], seconds: float, caller: Connection) -> None:
        self.start, self.seconds, self.caller = start, seconds, caller
        self.parent = os.getppid()
        self.child: Child | None = None

    def run(self) -> None:
        processes.adopt_orphans()
        with contextlib.suppress(EOFError, OSError), contextlib.ExitStack() as stack:
            stack.callback(self._kill)
            while os.getppid() == self.parent:
                if self.caller.poll(SPELL):
                    if (request := self.caller.recv_bytes())[0] == Tag.QUIT:
                        return
                    self.caller.send_bytes(self._reply_to(request))

    def _reply_to(self, request: bytes) -> bytes:
        child = self.child = self.child or self.start()
        left = {Tag.SOLVING: self.seconds, Tag.COMPILING: COMPILING_SECONDS, Tag.ASIDE: math.inf}
        state, since = Tag.ASIDE, monotonic()
        with contextlib.suppress(OSError):
            child.pipe.send_bytes(request)
        while left[state] > 0 or child.pipe.poll():
            ready = wait([child.pipe, self.caller], min(left[state], SPELL))
            now = monotonic()
            left[state], since = left[state] - (now - since), now
            if self.caller in ready or os.getppid() != self.parent:
                raise EOFError("the caller has left")
            if not ready and child.exit_status() is None:
                continue
            if not (message := _next_message(child)):
                return self._ended(Tag.DIED, child.exit_status(1))
            if message[0] in left:
                state = Tag(message[0])
            elif message[0] == Tag.IMPORTING:
                left[Tag.SOLVING] = self.seconds
            elif message[0] == Tag.NOTE:
                self.caller.send_bytes(message)
            else:
                return message
            if left[Tag.SOLVING] < -SPELL:
                break
        return self._ended(Tag.LATE, state == Tag.COMPILING)

    def _ended(self, tag: Tag, content: object) -> bytes:
        self._kill()
        return encoded(tag, content)

    def _kill(self) -> None:
        if self.child is not None:
            self.child.kill()
            self.child = None
        processes.kill_descendants()


def _next_message(child: Child) -> bytes:
    """Empty if the process is gone."""
    try:
        return child.pipe.recv_bytes() if child.pipe.poll() else b""
    except (EOFError, OSError):
        return b""


def keep(solve: object, seconds: float, caller: Connection) -> None:
    """Be the keeper of a solver that this process holds. A new process then costs one fork."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    keeper = _Keeper(partial(processes.forked, partial(serve, solve)), seconds, caller)
    # GNU OpenMP keeps a team for each thread, and after a fork would wait for the lost one.
    thread = threading.Thread(target=keeper.run)
    thread.start()
    thread.join()


def load_and_keep(seconds: float, can_fork: bool, caller: Connection) -> None:
    """The same in a new interpreter, which is offered pickles of the solver until one loads."""
    while (message := caller.recv_bytes())[0] == Tag.LOAD:
        try:
            with LOADING:
                solve = content_of(message)
        except (Exception, SystemExit) as error:
            missing = error.name if isinstance(error, ModuleNotFoundError) else None
            send(caller, Tag.RAISED, (f"{type(error).__name__}: {error}", missing))
            continue
        send(caller, Tag.RETURNED)
        if can_fork:
            keep(solve, seconds, caller)
        else:
            _Keeper(partial(_started_afresh, message), seconds, caller).run()
        break
    # The solver's module may have left threads, for which a normal exit would wait.
    os._exit(0)


def _started_afresh(solver: bytes) -> Child:
    child = processes.fresh(load_and_serve)
    child.pipe.send_bytes(solver)
    return child
