"""Pickle a solver for a new interpreter, lambdas and closures included."""

import contextlib
import io
import sys
import threading
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor

import cloudpickle


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> object:
        """Threads cannot travel, so a pool of them and its locks are made anew."""
        if type(value) is ThreadPoolExecutor:
            setup = getattr(value, "_initializer", None), getattr(value, "_initargs", ())
            return ThreadPoolExecutor, (value._max_workers, "", *setup)
        if type(value) is type(threading.Lock()):
            return threading.Lock, ()
        return super().reducer_override(value)


def packed(solve: object, unimportable: Collection[str]) -> bytes:
    """The pickle. It names what it needs from modules, but copies it from the `unimportable`."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack, io.BytesIO() as file:
        for name, module in list(sys.modules.items()):
            is_inside = any(f"{name}.".startswith(f"{outer}.") for outer in unimportable)
            if is_inside and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file).dump(solve)
        return file.getvalue()
