"""``python -m tests.mutation``: try every mutant that is neither killed already nor explained."""

import argparse
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.mutation.campaign import Campaign
from tests.mutation.children import warm_up
from tests.mutation.mutants import TARGETS, mutants_of

TESTS = [
    "tests/absent",
    "tests/core",
    "tests/certificate",
    "tests/verify/penalty",
    "tests/test_regression.py",
]
SURVIVORS = Path(__file__).with_name("survivors.txt")


def explained():
    """The kind of each known survivor, by its name."""
    kinds, kind = {}, None
    for line in SURVIVORS.read_text().splitlines():
        if line.startswith("["):
            kind = line.strip("[]")
        elif line and not line.startswith("#"):
            kinds[line] = kind
    return kinds


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.mutation")
    parser.add_argument("files", nargs="*", help="only targets whose path holds one of these")
    parser.add_argument("--explained", action="store_true", help="try the known survivors too")
    parser.add_argument("--budget", type=float, default=float("inf"), help="CPU seconds a mutant")
    options, kinds = parser.parse_args(), explained()
    paths = [path for path in TARGETS if any(part in str(path) for part in options.files or [""])]
    mutants = [mutant for path in paths for mutant in mutants_of(path)]
    wanted = [mutant for mutant in mutants if options.explained or mutant.name not in kinds]
    campaign = Campaign(wanted, options.budget)
    warm_up()
    quiet = ["-p", "no:terminal", "-p", "no:cacheprovider", "-p", "no:logging", "--capture=no"]
    if pytest.main([*TESTS, *quiet], plugins=[campaign]):
        return "the tests did not run to the end"
    survivors = [mutant.name for mutant in mutants if mutant.digest not in campaign.killed]
    unexplained = [name for name in survivors if name not in kinds]
    print(*unexplained, f"{len(mutants)} mutants, {len(mutants) - len(survivors)} killed", sep="\n")
    for kind, count in Counter(kinds.get(name, "unexplained") for name in survivors).most_common():
        print(f"{count:6} {kind}")
    return int(bool(unexplained))


if __name__ == "__main__":
    sys.exit(main())
