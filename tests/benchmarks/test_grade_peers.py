from dataclasses import replace

import pytest

from benchmarks.grade_peers import measure, page, problems_for, version
from benchmarks.peers.graded import PEERS

BY_TITLE = {peer.title: peer for peer in PEERS}


def tight_run(peer):
    first = dict([next(iter(problems_for(peer).items()))])
    return measure(peer, first).set_index("solver").loc["tight"]


@pytest.mark.parametrize(
    "title",
    [
        pytest.param(peer.title, marks=[] if peer.title == "scikit-learn" else pytest.mark.slow)
        for peer in PEERS
        if peer.tight and "documented" not in peer.title
    ],
)
def test_each_peer_is_graded_in_its_own_objective(title):
    peer = BY_TITLE[title]
    if version(peer.distribution) is None:
        pytest.skip(f"{peer.distribution} is not installed")
    assert tight_run(peer).residual < 1e-7


def test_a_missing_peer_is_reported_and_not_graded():
    def broken(problem, **settings):
        raise ModuleNotFoundError("a dependency")

    peer = BY_TITLE["scikit-learn"]
    absent = replace(peer, title="absent", distribution="no-such-distribution")
    text = page([absent, replace(peer, title="broken", solve=broken)])
    assert "| absent | not installed, so not graded |" in text
    assert "fails to import, so not graded" in text
    assert "| default |" not in text


def test_a_peer_that_gives_up_has_announced_it():
    peer = BY_TITLE["scikit-learn"]
    outcome = tight_run(replace(peer, tight={"max_iter": 1, "tol": 1e-12}))
    assert outcome.announced
    assert outcome.residual > 1e-6
