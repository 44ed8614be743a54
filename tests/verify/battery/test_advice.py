"""What a report tells its reader, beside the verdict."""

import json
import re

import numpy as np
import pytest

import jointgraph as jg
from jointgraph.verify import Report, Result, check_solver, diagnose, planted
from jointgraph.verify.battery.blame import blamed
from tests.verify import admm
from tests.verify.battery.faulty_solvers import FAULTY, exact

FEW = {"groups": ["known", "invariance"], "shrink": False}


def digits(values, count=5):
    return np.vectorize(lambda value: float(f"{value:.{count}g}"))(values)


def test_ctrl_c_names_the_case_and_leaves_a_report_that_has_not_passed(capsys):
    calls = []

    def solve(problem):
        calls.append(problem)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return exact(problem)

    third = check_solver(exact, "group", **FEW).results[2].case
    with pytest.raises(KeyboardInterrupt, match=third) as caught:
        check_solver(solve, "group", **FEW)
    report = caught.value.report
    assert [result.status for result in report.results] == ["passed"] * 2
    assert not report
    assert (report.to_dict()["passed"], report.to_dict()["interrupted"]) == (False, third)
    assert "PASSED" not in str(report)
    assert str(report) in capsys.readouterr().err


@pytest.mark.parametrize("progress", [None, False, True])
def test_progress_names_the_case_only_if_wanted(capsys, progress):
    check_solver(exact, "group", groups="known", progress=progress)
    out, err = capsys.readouterr()
    assert out == ""
    assert "group-one-pair" in err if progress else err == ""


def test_a_declined_case_is_skipped():
    def solve(problem):
        if problem.shape[0] > 1:
            raise NotImplementedError("one condition only")
        return exact(problem)

    report = check_solver(solve, "group", groups="boundary")
    assert report.passed
    assert report.declined == report.skipped != ()
    assert "one condition only" in str(report)
    assert "They go with several_conditions" in str(report)


def test_declining_all_that_can_be_solved_does_not_pass():
    def solve(problem):
        exact(problem)
        raise NotImplementedError

    report = check_solver(solve, "group", groups="hard", unsupported="large")
    assert not report.failures
    assert not report.passed
    assert "solves nothing does not pass" in str(report)


def test_the_pasted_unsupported_makes_a_report_pass():
    solve = FAULTY["chain_for_all_pairs"][0]
    report = check_solver(solve, "fmgl", groups="random", unsupported="large", shrink=False)
    pasted = json.loads(re.search(r"unsupported=(\[.*\])", str(report))[1])
    assert pasted == ["large", "all_pairs"]
    assert check_solver(solve, "fmgl", groups="random", unsupported=pasted)


@pytest.mark.parametrize(
    ("bad", "good", "expected"),
    [
        (["weights chain"] * 4, ["chain"] * 9 + [""] * 9, ["weights"]),
        (
            ["weights"] * 4 + ["singular"] * 3,
            ["weights", "singular"] + [""] * 20,
            ["weights", "singular"],
        ),
        (["large"], ["large"] * 2 + [""] * 20, ["large"]),
        (["chain"] * 4, ["chain"] * 20, []),
        (["weights", "large"] + [""] * 20, [""] * 5, []),
        (["weights"] * 5, [], []),
    ],
)
def test_only_features_that_set_the_failures_apart_are_blamed(bad, good, expected):
    found = blamed(*([frozenset(case.split()) for case in cases] for cases in (bad, good)))
    assert found == expected


def test_a_feature_that_comes_with_the_blamed_one_is_named_too():
    wide, both = frozenset({"per_edge_lambda"}), frozenset({"per_edge_lambda", "infinite_lambda"})
    results = [Result("bad", "hard", "failed", "crash", features=both)] * 3
    results += [Result("good", "hard", features=wide), *[Result("plain", "hard")] * 9]
    report = Report("fmgl", 1e-6, tuple(results))
    assert report.suspects == ("infinite_lambda",)
    assert "also has per_edge_lambda," in str(report)


def test_one_near_miss_blames_no_feature():
    miss = Result(
        "bad", "hard", "failed", "rejected", looks="rounded", features=frozenset(["large"])
    )
    assert Report("fmgl", 1e-6, (miss, *[Result("plain", "hard")] * 9)).suspects == ()


def test_the_battery_follows_iterates_until_one_passes():
    lacking = ["weights", "unstandardized", "per_edge_lambda", "per_condition_lambda"]
    assert check_solver(admm.iterates, "group_glasso", groups="invariance", unsupported=lacking)


@pytest.mark.parametrize("name", ["fmgl", pytest.param("group", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("solve", "looks"),
    [
        (lambda problem: digits(exact(problem)), "rounded"),
        (lambda problem: exact(problem) * (1 + np.pi * 1e-5), "nearly converged"),
        (lambda problem: digits(exact(problem.with_lambdas(problem.lambda1 * 0.9))), ""),
        (lambda problem: digits(exact(problem) * 1.02), ""),
    ],
)
def test_only_right_answers_look_inexact(name, solve, looks):
    report = check_solver(solve, name, groups="invariance", shrink=False)
    assert {failure.looks for failure in report.failures} == {looks}
    for words in ("rounded", "nearly converged"):
        assert (words in str(report)) == (words == looks)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (digits, "rounded to 5 significant digits"),
        (lambda coef: coef.round(4), "rounded to 4 decimals"),
        (lambda coef: coef.astype(np.float32), "rounded to single precision"),
        (lambda coef: coef * (1 + np.pi * 1e-5), "nearly converged"),
        (lambda coef: digits(coef * 1.002), "stopped early, is faulty"),
        (lambda coef: np.eye(8) + 0 * coef, "it has no edges"),
    ],
)
def test_a_diagnosis_says_how_an_answer_is_inexact(spoil, words):
    case = planted("fmgl", 8)
    found = diagnose(case.problem, spoil(case.coef), tol=1e-9)
    assert found.problem is None
    assert words in found.message


def test_a_constant_is_not_fitted_to_the_error_of_one_edge():
    problem = jg.problems.group(jg.Dataset.from_covariances([[[1, 0.6], [0.6, 1]]], 50), 1 / 7)
    assert "rounded" in diagnose(problem, digits(exact(problem))).message
    assert "nearly converged" in diagnose(problem, exact(problem) * (1 + np.pi * 1e-4)).message
