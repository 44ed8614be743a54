"""``jointgraph compile``: fill the cache of kernels, for an image or a cluster."""

from argparse import Namespace

from jointgraph.cli.console import CommandError, Commands, say
from jointgraph.core.resources import thread_count

# More processes would wait for the longest group.
_MOST_PROCESSES = 4


def add_commands(commands: Commands) -> None:
    """Add ``compile`` to the sub-parsers."""
    text = "compile every kernel now, so that no later run has to"
    more = ". They go beside the package, to the user's cache folder, or to NUMBA_CACHE_DIR."
    parser = commands.add_parser("compile", help=text, description=text + more)
    parser.add_argument("--jobs", type=int, metavar="N", help="processes (default: up to four)")
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> int:
    """Print one line for each group of kernels, and where they are kept."""
    from joblib import Parallel, delayed

    from jointgraph.fast import precompile
    from jointgraph.fast.kernels.dense.ascent import ascend
    from jointgraph.fast.runtime.jit import compile_from_now_on
    from jointgraph.fast.runtime.native import Cache

    cache = Cache(ascend.function)
    if not compile_from_now_on():
        raise CommandError("NUMBA_DISABLE_JIT is set, so nothing can be compiled", 2)
    if cache.folder is None:
        raise CommandError("no cache folder can be written; name one in NUMBA_CACHE_DIR", 2)
    if arguments.jobs == 0:
        raise CommandError("--jobs must not be 0", 2)
    processes = min(thread_count(arguments.jobs), _MOST_PROCESSES)
    tasks = map(delayed(precompile.seconds_of), precompile.jobs())
    for name, seconds in Parallel(processes, batch_size=1, return_as="generator")(tasks):
        say(f"{name:<32}{seconds:5.1f} s")
    if not cache.is_filled():
        raise CommandError(f"the kernels could not be written to {cache.folder}", 2)
    say(f"The kernels are cached in folders such as {cache.folder}.")
    return 0
