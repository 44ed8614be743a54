"""What the battery found."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jointgraph.certificate import Certificate
from jointgraph.verify.battery.blame import blamed
from jointgraph.verify.battery.features import FEATURES
from jointgraph.verify.battery.grading import Result

REPORT_VERSION = 1
_LISTED = 12


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The outcome of a battery. It is true if it passed, and prints its failures.

    Attributes
    ----------
    name : str
        The objective.
    tol : float
    results : tuple of Result
        One for each case, in the order in which they ran.
    unsupported : frozenset of str
        The features that were declared unsupported.
    interrupted : str
        The case in which Ctrl-C ended the run, or an empty string.
    """

    name: str
    tol: float
    results: tuple[Result, ...]
    unsupported: frozenset[str] = frozenset()
    interrupted: str = ""

    @property
    def passed(self) -> bool:
        """Whether the run came to its end, some case was solved, and none failed."""
        return self._has_answers and not self.failures and not self.interrupted

    @property
    def failures(self) -> tuple[Result, ...]:
        """The cases that failed."""
        return self._having("failed")

    @property
    def skipped(self) -> tuple[Result, ...]:
        """The cases that need a feature which was declared unsupported, or were declined."""
        return self._having("skipped")

    @property
    def declined(self) -> tuple[Result, ...]:
        """The skipped cases in which the solver raised `NotImplementedError`."""
        return tuple(result for result in self.skipped if result.kind == "declined")

    @property
    def suspects(self) -> tuple[str, ...]:
        """The features that set the failures apart from the passes, if any do."""
        failures = self.failures
        # A near miss or two is the chance of a stopping rule, and says nothing about features.
        if len(failures) <= 2 and all(result.looks for result in failures):
            return ()
        return tuple(self._blamed(failures))

    def to_dict(self) -> dict[str, Any]:
        """Return the report as values for strict JSON; a figure that is not finite is None."""
        fields = ("case", "group", "status", "kind", "message", "diagnosis", "code", "looks")
        results = [
            {name: getattr(result, name) for name in fields}
            | figures(result.certificate)
            | {"features": sorted(result.features)}
            for result in self.results
        ]
        head = {"format": "jointgraph-report", "version": REPORT_VERSION}
        verdict = {"name": self.name, "tol": self.tol, "passed": self.passed}
        notes = {"interrupted": self.interrupted, "suspects": list(self.suspects)}
        return head | verdict | notes | {"cases": results}

    @property
    def _has_answers(self) -> bool:
        """Calling a problem unbounded, and declining the others, is not solving any."""
        passes = self._having("passed")
        return any(result.certificate or not self.declined for result in passes)

    def _blamed(self, bad: tuple[Result, ...]) -> list[str]:
        good = [result.features for result in self._having("passed")]
        return blamed([result.features for result in bad], good)

    def _having(self, status: str) -> tuple[Result, ...]:
        return tuple(result for result in self.results if result.status == status)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        failures, declined = self.failures, self.declined
        verdict = "PASSED" if self.passed else "FAILED"
        if self.interrupted:
            verdict = f"INTERRUPTED in {self.interrupted}, so no verdict"
        lines = [
            f"{self.name}: {verdict} at tol {self.tol:g} "
            f"({len(self._having('passed'))} passed, {len(failures)} failed, "
            f"{len(self.skipped)} skipped{f', {len(declined)} of them declined' * bool(declined)})"
        ]
        lines += [f"  {item.case}: {item.kind}: {item.message}" for item in failures[:_LISTED]]
        if len(failures) > _LISTED:
            lines.append(f"  and {len(failures) - _LISTED} more")
        for paragraph in (*self._on_declines(), *self._on_features(), *self._on_accuracy()):
            lines += ["", paragraph]
        for item in failures:
            if item.diagnosis and not item.looks:
                lines += ["", f"Diagnosis of {item.case}: {item.diagnosis}"]
        for item in failures:
            if item.code:
                title = f"To reproduce {item.case} ({item.kind}), with your solver named solve:"
                lines += ["", title, "", f"```python\n{item.code}```"]
        return "\n".join(lines)

    def _on_declines(self) -> Iterator[str]:
        if declined := self.declined:
            text = f"The solver raised NotImplementedError in {_cases(len(declined))}."
            if names := self._blamed(declined):
                text += f" They go with {', '.join(names)}."
            if not (self._has_answers or self.failures or self.interrupted):
                text += " A solver that solves nothing does not pass."
            yield f"{text}\n  {declined[0].case}: {declined[0].message}"

    def _on_features(self) -> Iterator[str]:
        if not (names := self.suspects):
            return
        failures = self.failures
        count = sum(not result.features.isdisjoint(names) for result in failures)
        subject = "Every failure has" if count == len(failures) else f"{count} of the failures have"
        lines = [f"{subject} {'this feature' if len(names) == 1 else 'one of these features'}:"]
        for name in names:
            failed, passed = (
                sum(name in result.features for result in self._having(status))
                for status in ("failed", "passed")
            )
            lines.append(f"  {name} ({FEATURES[name]}): {failed} failed, {passed} passed")
        # Where two features come together, the cases cannot tell which is the cause.
        passes = self._having("passed")
        also = [
            name
            for name in FEATURES
            if name not in names
            and all(name in result.features for result in failures)
            and 2 * sum(name in result.features for result in passes) < len(passes)
        ]
        if also:
            lines.append(f"Every failure also has {', '.join(also)}, which may be the real cause.")
        pasted = json.dumps([*sorted(self.unsupported), *names])
        yield "\n".join([*lines, f"To leave such problems out, pass unsupported={pasted}"])

    def _on_accuracy(self) -> Iterator[str]:
        rejected = [result for result in self.failures if result.kind == "rejected"]
        for looks in dict.fromkeys(result.looks for result in rejected if result.looks):
            alike = [result for result in rejected if result.looks == looks]
            worst = max(alike, key=lambda result: getattr(result.certificate, "kkt_residual", 0))
            yield (
                f"Of {_cases(len(rejected))} rejected, {len(alike)} "
                f"{'looks' if len(alike) == 1 else 'look'} {looks}. The furthest off is "
                f"{worst.case}:\n  {worst.diagnosis}"
            )


def _cases(count: int) -> str:
    return f"{count} case{'s' * (count != 1)}"


def figures(certificate: Certificate | None) -> dict[str, float | None]:
    """A certificate's numbers, with None for those that strict JSON cannot hold."""
    names = ("kkt_residual", "duality_gap", "objective")
    values = {name: float(getattr(certificate, name, np.nan)) for name in names}
    return {name: value if np.isfinite(value) else None for name, value in values.items()}
