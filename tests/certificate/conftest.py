import sys

import pytest


@pytest.fixture
def coarse(monkeypatch):
    """A rounding unit so large that every allowance shows beside the figure that it is added to."""
    for name, module in list(sys.modules.items()):
        if name.startswith("jointgraph.certificate.") and "ROUNDING" in vars(module):
            monkeypatch.setattr(module, "ROUNDING", 2.0**-10)
    return 2.0**-10
