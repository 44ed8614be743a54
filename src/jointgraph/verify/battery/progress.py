"""Show how far a run has come, and say where Ctrl-C ended it."""

import sys

from tqdm import tqdm

from jointgraph.core.arguments import as_flag


class Bar(tqdm):
    """A bar on standard error that names the work in hand."""

    # tqdm's monitor is a thread that never ends, and would keep later solvers from being forked.
    monitor_interval = 0

    def __init__(self, is_shown: bool, total: int, unit: str) -> None:
        super().__init__(total=total, unit=f" {unit}", disable=not is_shown, leave=False)


def wants_progress(progress: bool | None) -> bool:
    """Resolve the argument. By default there is a bar on a terminal or in a notebook."""
    if progress is not None:
        return as_flag(progress, "progress")
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or bool(getattr(sys.stderr, "isatty", bool)())


def hand_over(interrupt: KeyboardInterrupt, report: object) -> None:
    """Print the report so far, and leave it on the exception, whose message is its first line."""
    print(f"\n{report}", file=sys.stderr, flush=True)
    interrupt.args = (str(report).partition("\n")[0],)
    vars(interrupt)["report"] = report
