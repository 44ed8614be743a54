"""The battery of the latent objective."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.cli import main
from jointgraph.fast.latent.solver import without_latent
from jointgraph.verify.exchange.batteries import read_battery

QUICK = {"groups": "invariance", "unsupported": "group_coupling"}


def passed():
    ranks = []

    def solve(problem):
        solution = jg.fast.solve(problem)
        ranks.append((solution.ranks.any(), len(solution.edges()) > 0))
        return solution.coef, solution.low_rank

    return jg.verify.check_solver(solve, "latent"), np.array(ranks)


def test_our_solver_passes_and_most_cases_have_both_parts():
    report, parts = passed()
    assert report.passed, report
    assert parts.all(axis=1).mean() > 0.5


def whole(problem):
    solution = jg.fast.solve(problem, 1e-8)
    return solution.precision(), solution.low_rank


def plain(problem):
    return jg.fast.solve(without_latent(problem), 1e-8).coef, np.zeros(problem.shape)


@pytest.mark.parametrize(
    ("solve", "words"),
    [
        (whole, "must be its sparse part"),
        (plain, "if there is no low-rank part"),
        (lambda problem: plain(problem)[0], "low_rank is missing"),
    ],
)
def test_a_slip_is_named_and_reproduced(solve, words):
    report = jg.verify.check_solver(solve, "latent", **QUICK)
    assert words in str(report)
    with pytest.raises(AssertionError):
        exec(next(result.code for result in report.results if result.code), {"solve": solve})


@pytest.mark.parametrize("coupling", ["group", "fused"])
def test_a_planted_answer_is_the_solution(coupling):
    known = jg.verify.planted("latent", 12, 2, coupling=coupling, weights=[1, 2])
    assert jg.certify(known.problem, known.coef, tol=1e-11, low_rank=known.low_rank).optimal
    solution = jg.fast.solve(known.problem, 1e-10)
    assert solution.ranks.tolist() == [1, 1]
    assert_allclose(solution.low_rank, known.low_rank, atol=1e-6)


def test_an_exported_battery_is_answered_in_two_files_a_case(tmp_path, capsys):
    folder, answers = tmp_path / "battery", tmp_path / "answers"
    lacking = "several_conditions,group_coupling,large,singular,unbounded,weights,unstandardized"
    assert (
        main(["verify", "export", str(folder), "--model", "latent", "--unsupported", lacking]) == 0
    )
    assert json.loads((folder / "battery.json").read_text())["version"] == 3
    answers.mkdir()
    for case in read_battery(folder):
        solution = jg.fast.solve(case.recipe.build())
        for suffix, matrices in (("csv", solution.coef), ("low_rank.csv", solution.low_rank)):
            np.savetxt(answers / f"{case.name}.{suffix}", np.vstack(matrices), delimiter=",")
    assert main(["verify", "check", str(folder), str(answers)]) == 0
    (answers / "latent-infinite-mu-fused.low_rank.csv").unlink()
    assert main(["verify", "check", str(folder), str(answers)]) == 1
    assert "latent-infinite-mu-fused" in capsys.readouterr().out
