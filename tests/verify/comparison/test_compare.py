import subprocess
import sys
import time

import numpy as np
import pytest
from matplotlib.figure import Figure

import jointgraph as jg
from jointgraph.verify import compare, planted
from jointgraph.verify.battery import grading, watching
from jointgraph.verify.isolation import processes
from tests.verify import admm

CASE = planted("group_glasso", 6, 2)


@pytest.fixture
def clock(monkeypatch):
    """A clock that only the test moves. Every certificate takes an hour of it."""
    now, certify = [0.0], grading.certify

    def spend(seconds):
        now[0] += seconds

    monkeypatch.setattr(watching, "perf_counter", lambda: now[0])
    monkeypatch.setattr(grading, "certify", lambda *a, **named: spend(3600) or certify(*a, **named))
    return spend


def raising(error):
    def solve(problem):
        raise error

    return solve


def test_a_plain_admm_races_ours_on_planted_problems():
    solvers = {"admm": admm.iterates, "ours": jg.fast.solve}
    race = compare(solvers, "group_glasso", sizes=[5, (4, 2), 5], repeats=1)
    table = race.table
    assert table[["p", "K"]].to_numpy()[::2].tolist() == [[5, 3], [4, 2], [5, 3]]
    assert table["solver"].tolist() == ["admm", "ours"] * 3
    assert table["kkt_residual"].nunique() == 6
    assert set(table["status"]) == {"solved"}
    assert (table["kkt_residual"] <= 1e-6).all()
    assert table["duality_gap"].between(0, 1e-4).all()
    assert (table["wrong_edges"] == 0).all()
    assert (race.ratios.min(axis=1) == 1).all()


def test_only_a_certified_answer_wins(clock):
    solvers = {
        "inaccurate": lambda problem: CASE.coef * 1.01,
        "crash": raising(ValueError("no luck")),
        "declined": raising(NotImplementedError()),
        "unbounded": raising(jg.UnboundedProblemError()),
        "malformed": lambda problem: iter([]),
        "solved": lambda problem: clock(9) or CASE.coef,
    }
    race = compare(solvers, CASE)
    assert race.table["status"].tolist() == list(solvers)
    assert race.table["seconds"].isna().tolist() == [False, True, True, True, True, False]
    assert race.ratios.to_numpy().tolist() == [[np.inf] * 5 + [1]]
    assert "no luck" in str(race)
    lines = race.plot_profile(Figure().add_subplot()).lines
    assert [line.get_ydata().max() for line in lines] == [0] * 5 + [1]


def test_a_problem_that_nobody_solves_has_no_winner():
    race = compare({"crash": raising(ValueError())}, CASE)
    assert race.ratios.to_numpy().tolist() == [[np.inf]]
    assert "solved 0 of 1, fastest on 0" in str(race)
    for draw in (race.plot_profile, race.plot_curves):
        draw(ax=Figure().add_subplot()).figure.draw_without_rendering()


def test_a_solver_that_is_right_only_at_times_has_not_solved():
    answers = iter([CASE.coef, CASE.coef, 2 * CASE.coef])
    assert compare({"lucky": lambda _: next(answers)}, CASE).table["status"][0] == "inaccurate"


def test_neither_warming_up_nor_a_problems_caches_favour_an_order(clock):
    compiled, seen = [], []

    def solve(problem):
        clock(1 if compiled else 100)
        compiled.append(True)
        seen.append((sorted(vars(problem)), sorted(vars(problem.data)), problem.lambda_max))
        coef = jg.fast.solve(problem).coef
        problem.covariances.flags.writeable = True
        problem.covariances[...] = 0
        return coef

    samples = np.random.default_rng(0).standard_normal((2, 30, 4))
    problem = jg.problems.fmgl(jg.Dataset(list(samples)), 0.1, 0.05)
    race = compare({"first": solve, "second": solve}, [problem], repeats=1)
    assert race.table["seconds"].tolist() == [1, 1]
    assert seen == [seen[0]] * 4


@pytest.mark.parametrize("way", ["yield", "callback"])
def test_iterates_are_certified_off_the_clock_until_one_passes(clock, way):
    def iterates(problem):
        coef = np.empty(problem.shape)
        for error in (1e-1, 1e-3, 0, 1):
            clock(2)
            coef[...] = CASE.coef * (1 + error)
            yield coef

    def calls_back(problem, callback):
        for coef in iterates(problem):
            callback(coef)

    race = compare({"mine": iterates if way == "yield" else calls_back}, {"small": CASE})
    assert race.curves["seconds"].tolist() == [2, 4, 6]
    assert race.curves["kkt_residual"].is_monotonic_decreasing
    assert race.table[["status", "seconds"]].to_numpy().tolist() == [["solved", 6]]
    line = race.plot_curves("small", Figure().add_subplot()).lines[0]
    assert line.get_xdata().tolist() == [2, 4, 6]
    with pytest.raises(jg.InputError, match="small"):
        race.plot_curves("large")


def test_endless_iterates_that_go_nowhere_are_stopped(monkeypatch):
    monkeypatch.setattr(watching, "_PATIENCE", 5)
    race = compare({"stuck": lambda problem: iter(lambda: [*2 * CASE.coef], None)}, CASE)
    assert "without progress" in race.table["message"][0]
    assert len(race.curves) == 6


def test_a_timeout_keeps_the_curve_so_far_and_is_no_win(monkeypatch):
    monkeypatch.setattr(processes, "has_threads", lambda: False)

    def hangs(problem):
        yield 2 * CASE.coef
        time.sleep(600)

    race = compare({"hangs": hangs, "right": lambda _: CASE.coef}, CASE, timeout=0.5)
    assert race.table["status"].tolist() == ["timeout", "solved"]
    assert race.ratios.to_numpy().tolist() == [[np.inf, 1]]
    assert race.curves["solver"].tolist() == ["hangs", "right"]


@pytest.mark.parametrize("given", [CASE, CASE.problem], ids=["planted", "own"])
def test_wrong_edges_are_counted_once_in_each_condition(given):
    coef, above = CASE.coef.copy(), np.triu(np.ones((6, 6), dtype=bool), 1)
    (missing, *_), (extra, dust, *_) = (
        np.argwhere(above & mask) for mask in (coef != 0, coef == 0)
    )
    for (k, i, j), value in ((missing, 0), (extra, 0.01), (dust, 1e-9)):
        coef[k, i, j] = coef[k, j, i] = value
    assert compare({"mine": lambda _: coef}, given).table["wrong_edges"].tolist() == [2]


def test_ctrl_c_leaves_the_table_so_far():
    solvers = {"right": lambda _: CASE.coef, "slow": raising(KeyboardInterrupt())}
    with pytest.raises(KeyboardInterrupt, match="slow on small") as caught:
        compare(solvers, {"small": CASE})
    assert caught.value.report.table["solver"].tolist() == ["right"]
    assert caught.value.report.ratios.empty


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solvers": admm.solve}, "must be a dict"),
        ({"solvers": {}}, "must be a dict"),
        ({"solvers": {"mine": 3}}, "'mine' must be a function"),
        ({"problems": "glasso"}, "unknown objective 'glasso'"),
        ({"problems": []}, "no problem"),
        ({"problems": [CASE.coef]}, "problem 0 is a ndarray"),
        ({"problems": CASE, "sizes": 5}, "sizes goes with the name"),
        ({"problems": jg.problems.panda(CASE.problem.data, 0.1, 0.1, gamma=1.5)}, "not convex"),
        ({"sizes": []}, "no problem"),
        ({"sizes": [0]}, "p in sizes"),
        ({"sizes": [2.5]}, "sizes must list"),
        ({"sizes": [(5, 2, 1)]}, "sizes must list"),
        ({"repeats": 0}, "repeats"),
        ({"timeout": 0}, "timeout"),
        ({"tol": -1}, "tol"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(jg.InputError, match=message):
        compare(**{"solvers": {"mine": admm.solve}, "problems": "fmgl", **arguments})


@pytest.mark.slow
def test_matplotlib_loads_only_to_draw():
    code = (
        "import sys, jointgraph as jg;"
        "str(jg.verify.compare({'S': lambda problem: problem.covariances}, 'fmgl', sizes=4));"
        "assert not {'matplotlib', 'numba', 'cvxpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
