"""The conditions' networks as NetworkX graphs and as GraphML."""

import re
from collections.abc import Hashable, Iterator
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Labels, PathLike
from jointgraph.results.atomic import new_file
from jointgraph.results.comparison import is_shared

if TYPE_CHECKING:
    import networkx

# XML 1.0 cannot hold these, even escaped; and its parsers turn a carriage return into a newline.
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_GRAPHML_HEAD = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="label" for="node" attr.name="label" attr.type="string"/>
<key id="name" for="node" attr.name="name" attr.type="string"/>
<key id="condition" for="edge" attr.name="condition" attr.type="string"/>
<key id="weight" for="edge" attr.name="weight" attr.type="double"/>
<key id="shared" for="edge" attr.name="shared" attr.type="boolean"/>
<graph edgedefault="undirected">
"""


def as_networkx(data: Dataset, graph: SparseCoef, condition: Hashable) -> "networkx.Graph":
    """One condition's Graph or, for None, a MultiGraph with an edge for each condition."""
    import networkx

    only, variables = _position(data, condition), data.variables
    if None in variables:
        raise InputError("NetworkX cannot hold a variable labelled None")
    network = networkx.MultiGraph() if only is None else networkx.Graph()
    network.add_nodes_from(variables)
    for k, i, j, weight, shared in _edges(data, graph, only):
        attributes = {"condition": data.conditions[k], "weight": weight, "shared": shared}
        key = {"key": data.conditions[k]} if only is None else {}
        network.add_edge(variables[i], variables[j], **key, **attributes)
    return network


def write_graphml(
    data: Dataset, graph: SparseCoef, condition: Hashable, path: PathLike, overwrite: bool
) -> None:
    """Write the graph of `as_networkx`, with its labels as text. NetworkX is far slower at it."""
    only = _position(data, condition)
    ids, conditions = _escaped(data.variables), _escaped(data.conditions)
    # NetworkX names a node by its id, Gephi by its label, and Cytoscape and igraph by its name.
    nodes = (
        f'<node id="{name}"><data key="label">{name}</data><data key="name">{name}</data></node>\n'
        for name in ids
    )
    edges = (
        f'<edge id="e{number}" source="{ids[i]}" target="{ids[j]}">'
        f'<data key="condition">{conditions[k]}</data><data key="weight">{weight!r}</data>'
        f'<data key="shared">{"true" if shared else "false"}</data></edge>\n'
        for number, (k, i, j, weight, shared) in enumerate(_edges(data, graph, only))
    )
    with new_file(path, overwrite) as file:
        for part in ([_GRAPHML_HEAD], nodes, edges, ["</graph>\n</graphml>\n"]):
            file.writelines(map(str.encode, part))


def _escaped(labels: Labels) -> list[str]:
    """In an attribute, a parser would turn a bare tab or newline into a space."""
    return [escape(text).replace("\t", "&#9;").replace("\n", "&#10;") for text in as_texts(labels)]


def as_texts(labels: Labels) -> tuple[str, ...]:
    """Distinct labels as distinct texts that XML can hold."""
    texts = tuple(_NOT_XML.sub(lambda bad: ascii(bad[0])[1:-1], str(label)) for label in labels)
    return texts if len(set(texts)) == len(texts) else tuple(map(ascii, labels))


def _position(data: Dataset, condition: Hashable) -> int | None:
    if condition is None:
        return None
    if condition not in data.conditions:
        known = ", ".join(map(repr, data.conditions))
        raise InputError(f"unknown condition {condition!r}; choose from {known}")
    return data.conditions.index(condition)


def _edges(
    data: Dataset, graph: SparseCoef, only: int | None
) -> Iterator[tuple[int, int, int, float, bool]]:
    """Each edge's condition, two ends and weight, and whether it is shared."""
    k, edge = np.nonzero(graph.values)
    if only is not None:
        k, edge = k[k == only], edge[k == only]
    ends = graph.rows[edge], graph.columns[edge]
    columns = k, *ends, graph.values[k, edge], is_shared(graph, data.present)[edge]
    return zip(*(column.tolist() for column in columns), strict=True)
