import sys
import time
from argparse import Namespace

import numpy as np
import pytest

import jointgraph as jg
from benchmarks import parts, recipes
from benchmarks.cases import Case, suites
from benchmarks.comparison import compare
from benchmarks.peers import python
from benchmarks.peers.running import Timing, along
from benchmarks.release import versions
from benchmarks.release.alternation import alternate
from benchmarks.server import Server
from benchmarks.tables import markdown
from experiments.study import MissingData

needs_alarms = pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks need SIGALRM")


def one_graph():
    return recipes.at_share("fmgl", recipes.correlated("noise", 1, 40, 5), 0.3, 0).build()


def test_the_versions_alternate_and_are_judged_by_medians():
    order, ours = [], iter([1.0, 0.1, 1.0])
    pair = alternate(
        lambda: order.append("ours") or next(ours),
        lambda _: order.append("release") or 4.0,
        lambda _: 25,
        seconds=6,
    )
    assert order == ["ours", "release", "ours", "release", "ours"]
    assert (pair.row(5)["ratio"], pair.row(5)["met"]) == ("4.0", "no")


@pytest.mark.parametrize(("target", "met"), [(10, "yes"), (20, "undecided")])
def test_a_stopped_release_gives_a_lower_bound(target, met):
    def release(limit):
        raise TimeoutError

    row = alternate(lambda: 2.0, release, lambda _: 25, seconds=99).row(target)
    assert (row["ratio"], row["met"], row["runs"]) == ("> 12.5", met, "1, 2")


def test_a_release_that_is_not_in_the_clone_is_reported(monkeypatch, tmp_path):
    monkeypatch.setattr(versions, "COMMIT", "0" * 40)
    monkeypatch.setattr(versions, "_HOME", tmp_path / "release")
    with pytest.raises(MissingData, match="not in this clone"):
        versions.installed_release()
    parts.run("slow", Namespace(out=tmp_path, quick=True))
    assert "Skipped" in (tmp_path / "slow.md").read_text()


def test_a_late_server_is_stopped_and_starts_again():
    script = "import sys, time\nfor s in sys.stdin: time.sleep(float(s)); print('@ up', flush=True)"
    server = Server([sys.executable, "-c", script])
    server.send("60")
    with pytest.raises(TimeoutError):
        server.receive(0.05)
    server.send("0")
    assert server.receive(60) == "up"
    server.stop()


def test_a_failing_peer_is_reported_and_a_stopped_one_is_a_bound():
    def broken(problems, budget):
        raise ValueError("no luck")

    peers = {"broken": broken, "slow": lambda problems, budget: Timing(budget, 1.0)}
    row = compare(Case("tiny", one_graph, peers), lambda ours: 150 * ours)
    assert row["ratio"] == "> 150"
    assert "broken failed: ValueError: no luck" in row["note"]
    assert "Geometric mean > 150x" in markdown([row])


@needs_alarms
def test_a_peer_is_not_charged_for_iterates_that_went_unchecked():
    problem = one_graph()
    best = jg.fast.solve(problem, 1e-8).coef
    timing = along(lambda _: iter([np.eye(5)[None], *[best] * 9]), [problem], 60, skips=True)
    assert timing.reached
    assert [point.iteration for point in timing.points] == [1, 6]
    assert timing.seconds < timing.points[-1].seconds


@needs_alarms
def test_a_peer_is_stopped_at_its_budget_with_the_residual_that_it_had():
    def solve(problem, callback):
        callback(np.eye(5)[None])
        time.sleep(60)

    timing = along(solve, [one_graph()] * 3, 0.3)
    assert timing.seconds < 60
    assert timing.residual == jg.certify(one_graph(), np.eye(5)[None]).kkt_residual


def test_gglasso_gets_long_enough_to_decide_the_mean_where_that_is_affordable():
    assert all(suites(None)["joint"].allowance(ours) > 110 * ours for ours in (1e-3, 0.1, 0.35))


@needs_alarms
@pytest.mark.slow
@pytest.mark.parametrize("peer", ["pyhuge", "skglm"])
def test_the_new_peers_solve_our_objective(peer):
    pytest.importorskip(peer)
    assert getattr(python, f"{peer}_glasso")([one_graph()], 120).residual < 1e-4


@pytest.mark.parametrize(("name", "target"), [("joint", 30), ("neighbourhood", 20), ("glm", 3)])
def test_a_peer_always_gets_long_enough_to_decide_the_target(name, target):
    suite = suites(None)[name]
    assert all(suite.allowance(ours) > target * ours for ours in (1e-3, 0.1, 10))
