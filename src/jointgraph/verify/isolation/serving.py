"""The solver's process: run the calls, and tell the keeper which time is the solver's own."""

import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import cast

from jointgraph.verify.isolation.messages import Tag, content_of, send
from jointgraph.verify.isolation.processes import die_with_parent, flush_output


class Referee:
    """What holds a call to its time limit. This one sets none."""

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Stop the clock for the block."""
        yield

    def note(self, content: object) -> None:
        """Hand over something that should outlive the call, if that is killed."""


class _Keeper(Referee):
    """The keeper, as the solver's process sees it.

    Imports and Numba's compiling are off the clock. A kill loses both, so a limit that they
    exceeded once would otherwise be exceeded in every call.
    """

    def __init__(self, pipe: Connection) -> None:
        self.pipe, self.pid, self.lock = pipe, os.getpid(), threading.RLock()
        self.depths = Counter([Tag.ASIDE])
        self.imported: set[str] = set()
        self.hears_numba = False
        self._listen_to_numba()
        sys.addaudithook(self._audit)

    def send(self, tag: Tag, content: object = None) -> None:
        # A solver's own forks inherit the hooks, and must keep out of the pipe.
        if os.getpid() == self.pid:
            with self.lock:
                send(self.pipe, tag, content)

    def shift(self, state: Tag, step: int) -> None:
        """Enter a state with step 1, or leave it with -1. States nest, and overlap in threads."""
        self.depths[state] += step
        self.send(next((s for s in (Tag.ASIDE, Tag.COMPILING) if self.depths[s]), Tag.SOLVING))

    @contextmanager
    def aside(self) -> Iterator[None]:
        self.shift(Tag.ASIDE, 1)
        try:
            yield
        finally:
            self.shift(Tag.ASIDE, -1)

    def note(self, content: object) -> None:
        self.send(Tag.NOTE, content)

    def _audit(self, event: str, arguments: tuple[str, ...]) -> None:
        if event == "import" and arguments[0] not in self.imported:
            self.imported.add(arguments[0])
            self._listen_to_numba()
            if not self.depths[Tag.ASIDE]:
                self.send(Tag.IMPORTING)

    def _listen_to_numba(self) -> None:
        """Numba is never imported for this: the solver may have no use for it."""
        events = sys.modules.get("numba.core.event")
        if self.hears_numba or events is None or not hasattr(events, "Listener"):
            return
        self.hears_numba = True
        methods = {
            "on_start": lambda *_: self.shift(Tag.COMPILING, 1),
            "on_end": lambda *_: self.shift(Tag.COMPILING, -1),
        }
        events.register("numba:compiler_lock", type("Listener", (events.Listener,), methods)())


def serve(solve: object, pipe: Connection) -> None:
    """Answer each request ``(task, arguments)`` with ``task(solve, *arguments, referee)``."""
    die_with_parent()
    keeper = _Keeper(pipe)
    while True:
        request, outcome = pipe.recv_bytes(), None
        try:
            task, arguments = cast(tuple[Callable[..., object], tuple], content_of(request))
            keeper.shift(Tag.ASIDE, -1)
            try:
                tag, outcome = Tag.RETURNED, task(solve, *arguments, keeper)
            finally:
                keeper.shift(Tag.ASIDE, 1)
        except BaseException as error:
            tag, outcome = Tag.RAISED, error
        flush_output()
        keeper.send(tag, outcome)


def load_and_serve(pipe: Connection) -> None:
    """The same in a new interpreter, whose first message is the solver."""
    serve(content_of(pipe.recv_bytes()), pipe)
