"""Validate any solver: a battery of problems, races, planted answers, diagnoses and proofs."""

from importlib import import_module
from typing import Any

# Each name's module. They load on first use, so that the command line starts quickly.
_MODULES = {
    "FEATURES": "battery.features",
    "Comparison": "comparison.outcome",
    "Diagnosis": "diagnosis",
    "EdgeStatus": "proofs.edges.status",
    "PenaltyReport": "penalty",
    "Planted": "planting",
    "Proof": "proofs.optimum.proof",
    "Report": "battery.report",
    "Result": "battery.grading",
    "as_test": "battery.runner",
    "check_penalty": "penalty",
    "check_solver": "battery.runner",
    "compare": "comparison.race",
    "diagnose": "diagnosis",
    "edge_status": "proofs.edges.status",
    "planted": "planting",
    "prove": "proofs.optimum.proof",
}

# `strategies` is left out, so that a star import does not need Hypothesis.
__all__ = [*_MODULES]


def __getattr__(name: str) -> Any:
    if name == "strategies":
        return import_module(f"{__name__}.strategies")
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "strategies"])
