"""Stack the variables of several tables, aligned by name."""

from collections.abc import Callable

import numpy as np

from jointgraph.core.errors import InputError
from jointgraph.core.types import Floats
from jointgraph.io.cells.numerals import room_for
from jointgraph.io.cells.table import Table
from jointgraph.io.layouts.conditions import essence
from jointgraph.io.options import ReadOptions, listing, quoted
from jointgraph.io.preparing.samples import take_columns


def join_variables(
    tables: list[Table],
    chosen: list[list[int]],
    read: Callable[[int, Floats], None],
    options: ReadOptions,
) -> tuple[list[str], Floats]:
    """The variables' names and values (n, p). `read(t, out)` reads table t's `chosen[t]`."""
    own = [[table.names[j] for j in columns] for table, columns in zip(tables, chosen, strict=True)]
    names = common_names([table.source for table in tables], own, options)
    ends = np.cumsum([len(table) for table in tables]).tolist()
    values = room_for(ends[-1], len(names), tables[0].source if len(tables) == 1 else "the data")
    for t, end in enumerate(ends):
        part = values[end - len(tables[t]) : end]
        if len(own[t]) < len(names):
            read(t, narrow := room_for(len(part), len(own[t]), tables[t].source))
            part[:] = np.nan
            part[:, positions(own[t], names)] = narrow
            continue
        read(t, part)
        take_columns(part, positions(names, own[t]))
    return names, values


def positions(names: list[str], among: list[str]) -> list[int]:
    """Where each of `names` is."""
    position = {name: j for j, name in enumerate(among)}
    return [position[name] for name in names]


def common_names(sources: list[str], own: list[list[str]], options: ReadOptions) -> list[str]:
    """The variables in order, after checking each source's `own` for any that it lacks."""
    found = dict.fromkeys(name for names in own for name in names)
    asked = [name for name in dict.fromkeys(options.columns) if name in found]
    names = asked if options.columns else list(found)
    for source, present in zip(sources, own, strict=True):
        if absent := sorted(set(names) - set(present), key=str.casefold):
            _refuse_misspelt(source, absent, present, sources, own)
            if options.absent != "allow":
                raise InputError(
                    f"{source} lacks the variable {listing(absent)}, which another table has; "
                    f"rename it, leave it out with exclude={absent[:8]!r}, or keep its edges in "
                    'the other conditions with absent="allow"'
                )
    return names


def _refuse_misspelt(
    source: str, absent: list[str], present: list[str], sources: list[str], own: list[list[str]]
) -> None:
    spelt = {essence(name): name for name in present}
    for name in absent:
        twin = spelt.get(essence(name))
        # Names that one table has side by side are different variables.
        if twin is not None and not any(name in names and twin in names for names in own):
            other = next(place for place, names in zip(sources, own, strict=True) if name in names)
            way = "case" if twin.casefold() == name.casefold() else "spelling"
            raise InputError(
                f"{source} has the variable {quoted(twin)}, and {other} has {quoted(name)}; "
                f"the names differ only in {way}, so spell them alike"
            )
