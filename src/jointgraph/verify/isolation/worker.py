"""The caller's side: a solver in another process, with a time limit on each call."""

import contextlib
import signal
from collections.abc import Callable
from functools import partial
from typing import Self, TypeVar, cast

from jointgraph.core.errors import InputError
from jointgraph.verify.isolation import keeping, processes
from jointgraph.verify.isolation.messages import Tag, content_of, send
from jointgraph.verify.isolation.packing import packed
from jointgraph.verify.isolation.processes import Child
from jointgraph.verify.isolation.serving import Referee

Outcome = TypeVar("Outcome")


class LostCallError(Exception):
    """The solver's process was killed for being late, or died. It left `notes`."""

    def __init__(self, kind: str, message: str, notes: list[object]) -> None:
        super().__init__(message)
        self.kind, self.notes = kind, notes


class Worker:
    """Runs tasks on a solver: in one other process or, if `seconds` is None, in this one."""

    def __init__(self, solve: object, seconds: float | None) -> None:
        self.solve, self.seconds = solve, seconds
        self.keeper: Child | None = None

    def __enter__(self) -> Self:
        if self.seconds is not None:
            self.keeper = _keeper_of(self.solve, self.seconds)
        return self

    def __exit__(self, *_: object) -> None:
        keeper, self.keeper = self.keeper, None
        if keeper is not None:
            try:
                with contextlib.suppress(OSError):
                    send(keeper.pipe, Tag.QUIT)
                keeper.pipe.close()
                keeper.exit_status(3)
            finally:
                keeper.kill()

    def call(self, task: Callable[..., Outcome], *arguments: object) -> Outcome:
        """Return ``task(solve, *arguments, referee)``, or raise `LostCallError`."""
        if self.seconds is None:
            return task(self.solve, *arguments, Referee())
        keeper = self.keeper = self.keeper or _keeper_of(self.solve, self.seconds)
        notes = []
        try:
            send(keeper.pipe, Tag.CALL, (task, arguments))
            while (reply := _reply(keeper))[0] == Tag.NOTE:
                notes.append(reply[1])
        except (EOFError, ConnectionError):
            reply = Tag.DIED, keeper.exit_status(1)
            self.__exit__()
        tag, content = reply
        if tag == Tag.RAISED:
            raise cast(BaseException, content)
        if tag == Tag.DIED:
            raise LostCallError("crash", _death(cast(int | None, content)), notes)
        if tag == Tag.LATE:
            compiling = f"still compiling after {keeping.COMPILING_SECONDS:g} s"
            late = compiling if content else f"no answer in {self.seconds:g} s"
            raise LostCallError("timeout", late, notes)
        return cast(Outcome, content)


def _reply(keeper: Child) -> tuple[int, object]:
    # In spells, because Windows takes no Ctrl-C during an untimed wait.
    while not keeper.pipe.poll(keeping.SPELL):
        if keeper.exit_status() is not None and not keeper.pipe.poll():
            raise EOFError
    message = keeper.pipe.recv_bytes()
    return message[0], content_of(message)


def _death(status: int | None) -> str:
    if status is None:
        return "the solver's process stopped responding"
    if status >= 0:
        return f"the solver's process exited with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"the solver's process was killed by {names.get(-status, f'signal {-status}')}"


def _keeper_of(solve: object, seconds: float) -> Child:
    """A fork has all the caller's state and compiled code, but lacks its threads."""
    if keeping.LOADING.locked():
        raise InputError("its module runs a solver with a timeout while it is imported")
    if not processes.CAN_FORK or processes.has_threads():
        try:
            return _fresh_keeper(solve, seconds)
        except InputError:
            if not processes.CAN_FORK:
                raise
    return processes.forked(partial(keeping.keep, solve, seconds))


def _fresh_keeper(solve: object, seconds: float) -> Child:
    unimportable: set[str] = set()
    keeper = None
    try:
        while True:
            solver = packed(solve, unimportable)
            main = partial(keeping.load_and_keep, seconds, processes.CAN_FORK)
            keeper = keeper or processes.fresh(main)
            keeper.pipe.send_bytes(bytes([Tag.LOAD]) + solver)
            tag, content = _reply(keeper)
            if tag == Tag.RETURNED:
                return keeper
            reason, missing = cast(tuple[str, str | None], content)
            if missing is None or missing in unimportable:
                raise ImportError(reason)
            unimportable.add(missing)
    except BaseException as error:
        if keeper is not None:
            keeper.kill()
        if not isinstance(error, Exception):
            raise
        raise InputError(
            "timeout runs the solver in another process, to which it cannot be sent "
            f"({str(error) or 'loading it ended that process'}); create such things inside the "
            "function, or leave out timeout"
        ) from error
