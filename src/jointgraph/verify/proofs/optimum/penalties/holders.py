"""A coupling among the conditions that hold an edge, beside a lasso on the others."""

from collections.abc import Callable
from dataclasses import dataclass

from flint import arb

from jointgraph.verify.proofs.optimum.arithmetic import ZERO
from jointgraph.verify.proofs.optimum.penalties.lasso import Edge, Vector

# Some conditions, and the penalty on them.
Piece = tuple[tuple[int, ...], Edge]


@dataclass(frozen=True)
class SplitEdge(Edge):
    """A sum of penalties on disjoint sets of conditions. Its dual set is the product of theirs."""

    pieces: tuple[Piece, ...]

    def value(self, x: Vector) -> arb:
        return sum((edge.value(_part(x, own)) for own, edge in self.pieces), arb(0))

    def violations(self, u: Vector) -> list[Vector]:
        return self._joined(lambda own, edge: edge.violations(_part(u, own)))

    def nearest(self, z: Vector, curvature: Vector) -> Vector:
        parts = self._joined(lambda own, edge: [edge.nearest(_part(z, own), _part(curvature, own))])
        return [sum(entries, ZERO) for entries in zip(*parts, strict=True)]

    def free_directions(self) -> list[Vector]:
        return self._joined(lambda _, edge: edge.free_directions())

    def slides(self, x: Vector) -> list[Vector]:
        return self._joined(lambda own, edge: edge.slides(_part(x, own)))

    def _joined(self, vectors_of: Callable[[tuple[int, ...], Edge], list[Vector]]) -> list[Vector]:
        """Each piece's vectors, with zeros for the other conditions."""
        placed = (
            dict(zip(own, vector, strict=True))
            for own, edge in self.pieces
            for vector in vectors_of(own, edge)
        )
        return [[entries.get(k, ZERO) for k in range(len(self.lasso))] for entries in placed]


def _part(vector: Vector, conditions: tuple[int, ...]) -> Vector:
    return [vector[k] for k in conditions]
