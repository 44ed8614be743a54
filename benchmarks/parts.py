"""The parts of a run. Each writes its table after every row, so that a crash loses only one."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from benchmarks import latent, machine, scale
from benchmarks.cases import suites
from benchmarks.comparison import compare, plot_convergence
from benchmarks.release import large, processes, solves
from benchmarks.tables import Row, describe, markdown
from experiments.study import MissingData

_PLOTTED = (("fmgl, simulated", 500), ("fmgl, stocks", 452))


def _against_peers(name: str, args: Namespace) -> Iterator[Row]:
    suite, plotted = suites(args.data, args.thorough)[name], []
    for case in suite.cases:
        if case.quick or not args.quick:
            yield (row := compare(case, partial(suite.allowance, budget=args.budget)))
            if "_timings" in row and (row["case"], row["p"]) in _PLOTTED:
                plotted.append((case, row))
    if plotted:
        plot_convergence(plotted, args.out / "residual-against-time.png")


# Parts with a target come first, in case the time runs out.
PARTS: dict[str, Callable[[Namespace], Iterable[Row]]] = {
    "compile": lambda _: processes.compiling(),
    "first": lambda _: processes.first_fit(),
    "small": lambda args: solves.small(args.data, args.quick),
    "slow": lambda args: solves.slow(args.quick),
    "connected": lambda args: large.connected_graphs(args.quick, args.thorough),
    "command": lambda args: processes.commands(args.data, args.quick),
    **{
        name: partial(_against_peers, name)
        for name in ("dense", "glm", "neighbourhood", "joint", "single", "group", "reference")
    },
    "latent": lambda args: latent.against_gglasso(args.quick),
    "limit": lambda args: machine.limit(args.quick),
    "cores": lambda args: machine.cores(args.quick),
    "growth": lambda args: scale.growth(args.quick),
    "scale": lambda args: scale.scale(args.data, args.quick),
}
NEED_RELEASE = ("compile", "first", "small", "slow", "command")


def run(name: str, args: Namespace) -> None:
    """Write the part's table to its file in `args.out`."""
    path, rows = args.out / f"{name}.md", []
    target = suite.target if (suite := suites(None).get(name)) else ""
    footer = f"\nTarget: {target}.\n" if target else ""
    try:
        for row in PARTS[name](args):
            rows.append(row)
            path.write_text(markdown(rows) + footer)
    except Exception as error:
        is_skipped = isinstance(error, MissingData)
        with path.open("a") as file:
            file.write(f"\nSkipped: {error}.\n" if is_skipped else f"\n{describe(error)}\n")
        if not is_skipped:
            raise
