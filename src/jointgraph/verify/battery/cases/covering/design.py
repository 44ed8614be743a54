"""A covering design: few rows of levels, among which every pair that can occur does."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

Row = frozenset[str]
# The levels still open to each factor that a row has not settled.
_Choices = list[list[str]]


@dataclass(frozen=True)
class Space:
    """The rows that take one level of each factor. No two levels share a name.

    Attributes
    ----------
    factors : list of list of str
        Each factor's levels, the plainest first.
    never : list of list of set of str
        No row holds a level from each set of one of these lists.
    masking : set of str
        Levels that can silence others, as one condition silences a fusion. A row holds one only for
        that level's own pairs, and is credited with no others.
    costly : set of str
        Levels that a row takes only to cover a pair of theirs.
    """

    factors: Sequence[Sequence[str]]
    never: Sequence[Sequence[frozenset[str]]] = ()
    masking: frozenset[str] = frozenset()
    costly: frozenset[str] = frozenset()

    def covering(self) -> list[Row]:
        """Rows that cover every pair, each chosen greedily around the first pair still missing."""
        # The largest factors have the most pairs, and the others' fit in beside them.
        factors = sorted(self.factors, key=len, reverse=True)
        pairs = [frozenset(pair) for two in combinations(factors, 2) for pair in product(*two)]
        missing, rows = set(pairs), list[Row]()
        uses = Counter[str]()

        def merit(row: Row, level: str) -> tuple[int, ...]:
            masks = row & self.masking
            partners = row if not masks else masks if len(masks) == 1 else ()
            gain = sum(frozenset((level, other)) in missing for other in partners)
            is_idle = level in self.costly and not gain
            # Taking turns among equals also varies the triples.
            return not is_idle, gain, -uses[level]

        # A costly level goes first, so that its few rows serve the other pairs too.
        for pair in sorted(pairs, key=lambda pair: -len(pair & self.costly)):
            if pair in missing and (row := self._completed(pair, merit)):
                rows.append(row)
                uses.update(row)
                missing -= self.credited(row)
        return self._without_spares(rows)

    def plainest(self, level: str) -> Row | None:
        """The row that holds `level` and as little else as it can, or None if no row holds it."""
        return self._completed([level], lambda row, level: ())

    def credited(self, row: Row) -> set[Row]:
        """The pairs that a row covers."""
        masks = row & self.masking
        return {pair for pair in map(frozenset, combinations(row, 2)) if masks <= pair}

    def _without_spares(self, rows: list[Row]) -> list[Row]:
        """Drop each row whose pairs all occur in other rows."""
        counts, kept = Counter(pair for row in rows for pair in self.credited(row)), []
        for row in rows:
            if all(counts[pair] > 1 for pair in self.credited(row)):
                counts.subtract(self.credited(row))
            else:
                kept.append(row)
        return kept

    def _completed(
        self, levels: Iterable[str], merit: Callable[[Row, str], tuple[int, ...]]
    ) -> Row | None:
        def search(row: Row, choices: _Choices) -> Row | None:
            if not choices:
                return row
            # The narrowest factor goes first, so that a dead end shows at once.
            narrowest, *rest = sorted(choices, key=len)
            for level in sorted(narrowest, key=lambda level: merit(row, level), reverse=True):
                barred = self._barred(row | {level}, level)
                left = [[other for other in factor if other not in barred] for factor in rest]
                if found := search(row | {level}, left):
                    return found
            return None

        given = set(levels)
        choices = [
            [*given.intersection(factor)] or [name for name in factor if name not in self.masking]
            for factor in self.factors
        ]
        return search(frozenset(), choices)

    def _barred(self, row: Row, newest: str) -> set[str]:
        """The levels that `newest` rules out for the rest of `row`."""
        barred: set[str] = set()
        for rule in self._rules[newest]:
            unmet = [part for part in rule if row.isdisjoint(part)]
            if len(unmet) == 1:
                barred |= unmet[0]
        return barred

    @cached_property
    def _rules(self) -> dict[str, list[Sequence[frozenset[str]]]]:
        return {
            level: [rule for rule in self.never if any(level in part for part in rule)]
            for factor in self.factors
            for level in factor
        }
