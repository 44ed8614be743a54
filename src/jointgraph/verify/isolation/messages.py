"""What passes between the caller, the keeper and the solver's process: a tag, then a pickle."""

import pickle
from enum import IntEnum
from multiprocessing.connection import Connection

import cloudpickle


class Tag(IntEnum):
    """The first byte of a message."""

    # From the caller.
    LOAD = 0
    CALL = 1
    QUIT = 2
    # From the solver's process, for the keeper's clock: what it does from now on.
    SOLVING = 3
    COMPILING = 4
    ASIDE = 5
    IMPORTING = 6
    # For the caller. All but a note end the call.
    NOTE = 7
    RETURNED = 8
    RAISED = 9
    LATE = 10
    DIED = 11


def encoded(tag: Tag, content: object = None) -> bytes:
    """One message."""
    return bytes([tag]) + cloudpickle.dumps(content)


def send(pipe: Connection, tag: Tag, content: object = None) -> None:
    """Send one message."""
    pipe.send_bytes(encoded(tag, content))


def content_of(message: bytes) -> object:
    """What was sent with the tag."""
    return pickle.loads(memoryview(message)[1:])
