"""The tests of differences in ``jointgraph fit``, and what it prints of them."""

import math
from argparse import Namespace
from typing import TYPE_CHECKING

import jointgraph as jg
from jointgraph.cli.console import say, spell_options

if TYPE_CHECKING:
    from jointgraph.inference import NetworkComparison

_MOST_PRINTED = 5
INDENT = " " * 18


def require_pairs(arguments: Namespace, data: jg.Dataset) -> None:
    """Refuse ``--paired`` where row i cannot be the same subject in every condition."""
    if not arguments.paired:
        return
    if arguments.missing == "drop":
        raise jg.InputError(
            "--paired matches rows by their order, which --missing drop would shift; delete each "
            "incomplete subject from every condition"
        )
    from jointgraph.inference.groups import check_pairing

    check_pairing(data, range(data.n_conditions))


def compare(arguments: Namespace, data: jg.Dataset) -> "NetworkComparison | str":
    """The tests, or the reason why they do not cover the data."""
    try:
        return jg.inference.compare_networks(
            data, paired=arguments.paired, max_pairs=arguments.max_pairs, n_jobs=arguments.jobs
        )
    except jg.InputError as error:
        return spell_options(str(error))


def announce(comparison: "NetworkComparison | str") -> None:
    """Print the finding, its first pairs and its caveats."""
    if isinstance(comparison, str):
        say(f"differences:      not tested: {comparison}")
        return
    findings = comparison.findings
    say(f"differences:      {comparison.summary}")
    if findings.empty:
        say(f"{INDENT}That is not proof that the networks are equal.")
    for row in findings.head(_MOST_PRINTED).to_dict("records"):
        values = {label: row[names[0]] for label, names in comparison.columns.items()}
        values = {label: value for label, value in values.items() if not math.isnan(value)}
        low, high = (pick(values, key=values.__getitem__) for pick in (min, max))
        say(
            f"{INDENT}{row['source']} - {row['target']}: partial correlation {values[low]:z.2f} "
            f"in {low}, {values[high]:z.2f} in {high} (q = {max(row['q_value'], 1e-300):.2g})"
        )
    if len(findings) > _MOST_PRINTED:
        say(f"{INDENT}and {len(findings) - _MOST_PRINTED:,} more in differences.csv")
    for caveat in comparison.caveats:
        say(f"caveat:           {caveat}")
