"""mutmut's mutations of every function in the targets, decorated ones and methods included."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import libcst as cst
from libcst.metadata import MetadataWrapper, PositionProvider
from mutmut.mutation.mutators import mutation_operators

PACKAGE = Path(__file__).parents[2] / "src" / "jointgraph"
CORE = (
    "absence data objective problem losses families lambda_max sparse conditions elimination wide"
)
TARGETS = [
    PACKAGE / "problems.py",
    *(PACKAGE / "core" / f"{name}.py" for name in CORE.split()),
    *sorted((PACKAGE / "core" / "penalties").glob("*.py")),
    *sorted((PACKAGE / "certificate").rglob("*.py")),
]

# A string is mutated once, and None in place of a value only shows that the value is used.
_LEFT_OUT = {"string.lower", "string.upper", "assignment"}
_TEXT_FUNCTIONS = {"__repr__", "__str__", "formula", "show"}
_CONTEXT = 24


@dataclass(frozen=True)
class Mutant:
    """One replacement in a file. `digest` changes with the function's source, and `name` reads."""

    path: Path
    function: str
    lines: range
    span: slice
    replacement: str
    name: str
    digest: str

    def source(self):
        text = self.path.read_text()
        return text[: self.span.start] + self.replacement + text[self.span.stop :]


def mutants_of(path):
    finder = _Finder(path)
    MetadataWrapper(cst.parse_module(finder.text)).visit(finder)
    return finder.found


def _is_text(node):
    if isinstance(node, cst.SimpleString):
        return " " in node.value
    return isinstance(node, cst.Raise | cst.FormattedString | cst.ConcatenatedString)


def _names_an_argument(call, node=None):
    """The second argument of a check such as `as_number`, which only its message uses."""
    is_plain = isinstance(call, cst.Call) and isinstance(call.func, cst.Name)
    name = call.func.value if is_plain else ""
    is_check = name == "one_of" or name.startswith("as_")
    return is_check and [node] == list(call.args[1:2]) and isinstance(node.value, cst.SimpleString)


def _is_inert(node):
    """Annotations, assertions, `strict=True`; and defaults, which `tests/released` records."""
    if isinstance(node, cst.Arg):
        return node.keyword is not None and node.keyword.value == "strict"
    return isinstance(node, cst.Annotation | cst.Assert | cst.Parameters | cst.Decorator)


class _Finder(cst.CSTVisitor):
    METADATA_DEPENDENCIES = (PositionProvider,)

    def __init__(self, path):
        self.path, self.text, self.found = path, path.read_text(), []
        self.starts = [0, *(at + 1 for at, letter in enumerate(self.text) if letter == "\n")]
        self.parents, self.names = [], Counter()

    def on_visit(self, node):
        self.parents.append(node)
        if isinstance(node, cst.FunctionDef) and node.name.value in _TEXT_FUNCTIONS:
            return False
        if _is_text(node) or _is_inert(node) or _names_an_argument(*self.parents[-2:]):
            return False
        if any(isinstance(parent, cst.FunctionDef) for parent in self.parents):
            for kind, name, operator in mutation_operators:
                if isinstance(node, kind) and name not in _LEFT_OUT:
                    for mutated in operator(node):
                        self._add(node, mutated)
        return True

    def on_leave(self, node):
        self.parents.pop()

    def _span(self, node):
        """Where a node is, with its parentheses and without the spaces around it."""
        first, last = (
            getattr(node, "lpar", ())[:1] or [node],
            getattr(node, "rpar", ())[-1:] or [node],
        )
        ends = self._position(first[0]).start, self._position(last[0]).end
        start, stop = (self.starts[end.line - 1] + end.column for end in ends)
        text = self.text[start:stop]
        return slice(stop - len(text.lstrip()), start + len(text.rstrip()))

    def _position(self, node):
        return self.get_metadata(PositionProvider, node)

    def _add(self, node, mutated):
        span = self._span(node)
        old, new = self.text[span], cst.Module([]).code_for_node(mutated).strip()
        if new.count("None") > old.count("None") or new.count("strict=") < old.count("strict="):
            return
        scopes = [p for p in self.parents if isinstance(p, cst.ClassDef | cst.FunctionDef)]
        depth = [isinstance(scope, cst.FunctionDef) for scope in scopes].index(True)
        function = ".".join(scope.name.value for scope in scopes[: depth + 1])
        statement = [p for p in self.parents if isinstance(p, cst.BaseStatement)][-1]
        first = self._position(statement).start.line
        lines = range(first, self._position(node).end.line + 1)
        name = f"{self.path.relative_to(PACKAGE)} {function}: {self._change(span, old, new)}"
        self.names[name] += 1
        name += f" #{self.names[name]}" * (self.names[name] > 1)
        digest = hashlib.sha1((name + self.text[self._span(scopes[depth])]).encode()).hexdigest()
        self.found.append(Mutant(self.path, function, lines, span, new, name, digest[:16]))

    def _change(self, span, old, new):
        """The change within its line, as ``before {old => new} after``."""
        before = self.text[: span.start].rpartition("\n")[2].lstrip()
        after = self.text[span.stop :].partition("\n")[0]
        old, new = (" ".join((before + version + after).split()) for version in (old, new))
        head = _shared(old, new)
        tail = _shared(old[head:][::-1], new[head:][::-1])
        change = " => ".join(version[head : len(version) - tail] for version in (old, new))
        return f"{old[:head][-_CONTEXT:]}{{{change}}}{old[len(old) - tail :][:_CONTEXT]}".strip()


def _shared(first, second):
    """The length of the beginning that two texts share."""
    return next(
        (at for at, letter in enumerate(first) if letter != second[at : at + 1]), len(first)
    )
