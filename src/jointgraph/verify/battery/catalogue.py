"""The battery's list of cases for one objective."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from jointgraph import problems
from jointgraph.core.arguments import as_count, one_of
from jointgraph.core.errors import InputError
from jointgraph.verify.battery.cases import boundary, hard, known, latent, random
from jointgraph.verify.battery.cases.case import Case, Twin
from jointgraph.verify.battery.cases.covering import building
from jointgraph.verify.battery.cases.maker import Maker
from jointgraph.verify.battery.features import FEATURES, on_request

GROUPS = ("random", "known", "boundary", "invariance", "hard")

Builders = dict[str, Callable[[], Case]]


def battery(
    objective: str,
    unsupported: frozenset[str] = frozenset(),
    seed: int = 0,
    n_random: int = 10,
    groups: str | Iterable[str] = GROUPS,
    include: frozenset[str] = frozenset(FEATURES),
) -> list[Case]:
    """Every case, those that need an unsupported feature too; a twin follows its original.

    A feature that comes `on_request` occurs only if it is in `include`.
    """
    # Only counts have offsets.
    include |= {"non_gaussian"} if "offsets" in include else set()
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        groups = [groups]
    chosen = {one_of(group, "group", GROUPS) for group in groups}
    if one_of(objective, "name", problems.__all__) == "latent":
        return _with_hidden(unsupported, seed, n_random, chosen)
    unasked = on_request(objective) - include
    maker = Maker(objective, unsupported | unasked, as_count(seed, "seed", 0))
    builders = {
        "random": random.builders(maker, as_count(n_random, "n_random", 0))
        | building.builders(maker),
        "known": known.builders(maker),
        "boundary": boundary.builders(maker),
        "invariance": _invariances(maker),
        "hard": hard.builders(maker),
    }
    cases = [case for name in GROUPS if name in chosen for case in _built(maker, name, builders)]
    cases = [case for case in cases if not case.features & unasked]
    if all(case.features & unsupported for case in cases):
        raise InputError(f"no case of the {objective} battery is left to run")
    return cases


def _with_hidden(
    unsupported: frozenset[str], seed: int, n_random: int, groups: set[str]
) -> list[Case]:
    """The latent battery, in the order of the groups."""
    plain = [name for name, (_, needs) in latent.SOURCES.items() if needs not in unsupported]
    lacking = unsupported - {needs for _, needs in latent.SOURCES.values()}
    # A case's turn, and so its coupling, must not depend on which groups run.
    derived = latent.derived([battery(name, lacking, seed, n_random) for name in plain])
    cases = [*derived, *latent.own([Maker(name, lacking, seed) for name in plain])]
    cases = [case for group in GROUPS if group in groups for case in cases if case.group == group]
    if all(case.features & unsupported for case in cases):
        raise InputError("no case of the latent battery is left to run")
    return cases


def _built(maker: Maker, group: str, builders: dict[str, Builders]) -> Iterator[Case]:
    for label, build in builders[group].items():
        maker.start(label)
        yield replace(build(), name=f"{maker.objective}-{label}", group=group)


def _invariances(maker: Maker) -> Builders:
    """One problem, and the same in other orders, signs and units."""
    maker.start("original")
    original = maker.ordinary(K=3, p=6)
    ks, js = list(range(original.n_conditions)), list(range(original.n_variables))
    # Reversal is the one reordering that a fused chain allows.
    changes = {
        "variables-permuted": (ks, [3, 0, 5, 1, 2, 4], [1.0] * 6),
        "conditions-reversed": (ks[::-1], js, [1.0] * 6),
        "signs-flipped": (ks, js, [1.0, -1.0, -1.0, 1.0, -1.0, 1.0]),
        "units-tiny": (ks, js, [1e-6] * 6),
        "units-huge": (ks, js, [1e6] * 6),
    }

    def derived(twin: Twin) -> Case:
        return Case(twin.recipe(original), twin=twin)

    return {"original": partial(Case, original)} | {
        label: partial(derived, Twin(f"{maker.objective}-original", *change))
        for label, change in changes.items()
    }
