import csv
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jointgraph as jg
from jointgraph.cli import main

RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(90, 5))
FRAME = pd.DataFrame(np.exp(NOISE[:, 1:] + NOISE[:, :-1]), columns=list("wxyz"))
FRAME.insert(0, "condition", ["b"] * 40 + ["NA"] * 30 + ["a"] * 20)
GIVEN = "--model fmgl --lambda1 0.1 --lambda2 0.05"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv", index=False)


def fit(options, file="data.csv", report=False):
    words = ["fit", str(file), "--out", "out", "--jobs", "1", *shlex.split(options)]
    return main(words + ["--no-report"] * (not report))


def files():
    return {path: path.read_bytes() if path.is_file() else None for path in Path().rglob("*")}


def one_line(capsys):
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize("model", jg.problems.__all__)
@pytest.mark.parametrize("name", ["", "sachs_4_assays.csv", "aml_rppa_4_subtypes.csv"])
def test_every_model_gives_the_librarys_certified_answer(model, name, capsys, request):
    file = request.getfixturevalue("shared") / "data" / name if name else "data.csv"
    lambdas, log = (
        [0.1, 0.05, 0.5][: {"fmgl": 2, "group_glasso": 2, "panda": 2, "latent": 3}.get(model, 1)],
        "aml" not in name,
    )
    options = " ".join(map("--{} {}".format, ("lambda1", "lambda2", "mu"), lambdas))
    assert fit(f"--condition condition --model {model} {options}" + " --log" * log, file) == 0
    data = jg.read_dataset(file, transform="log" if log else None)
    expected = jg.fast.solve(getattr(jg.problems, model)(data, *lambdas))
    edges = pd.read_csv("out/edges.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(edges, expected.edges())
    assert jg.load("out/result.npz").certificate.kkt_residual <= 1e-6
    assert nx.read_graphml("out/network.graphml").number_of_edges() == len(edges) > 0
    printed = capsys.readouterr()
    assert repr(expected.certificate) in printed.out
    assert re.fullmatch("" if name else ".*'NA' is read as a condition.*\n", printed.err)


def test_one_command_takes_the_aml_data_to_a_report(shared, capsys):
    assert main(["fit", str(shared / "data" / "aml_rppa_4_subtypes.csv"), "--out", "out"]) == 0
    assert "by the extended BIC" in capsys.readouterr().out
    solution, report = jg.load("out/result.npz"), Path("out/report.html").read_text("utf-8")
    assert solution.certificate.optimal
    assert len(solution.shared_edges()) > 0
    for text in ("Certified optimal", "by the extended BIC", "PTEN", "M0 → M1 → M2 → M4"):
        assert text in report


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--model fmgl --lambda1 0.1", "Chose lambda2 .* lambda1 = 0.1 fixed"),
        ("--lambda2 0.1 --select bic", "Chose lambda1 .* by BIC"),
        ("--model group --select cv --n-folds 3", "3-fold"),
        ("--model pooled --select stars --n-resamples 4", "over 4 subsamples"),
        ("--model independent --n-edges 5", "target of 5 edges"),
        ("--model group --method active_set", "extended BIC"),
        ("--lambda1-by-condition 0.1,0.2,0.3", r"lambda1 = \(0.1, 0.2, 0.3\), lambda2"),
    ],
)
def test_a_lambda_that_is_left_out_is_chosen(options, said, capsys):
    assert fit(f"--log {options}") == 0
    assert re.search(said, capsys.readouterr().out)
    assert pd.read_csv("out/selection.csv")["selected"].sum() == 1


def test_stability_follows_the_seed():
    tables = []
    for seed in (1, 1, 2):
        assert fit(f"{GIVEN} --stability 6 --seed {seed} --overwrite", report=seed == 2) == 0
        tables.append(Path("out/edge_stability.csv").read_text())
    assert tables[0] == tables[1] != tables[2]
    assert "6 subsamples" in Path("out/report.html").read_text("utf-8")


def test_options_reach_the_problem(capsys):
    options = "--order a,b NA --fuse all_pairs --weights 1,2,3 --penalize-diagonal --no-standardize"
    assert fit(f"{GIVEN} {options} --exclude w --tol 1e-9") == 0
    assert "a (n = 20), b (n = 40), NA (n = 30), in this order" in capsys.readouterr().out
    solution = jg.load("out/result.npz")
    problem = solution.problem
    assert (problem.coupling.fuse, problem.weights.tolist()) == ("all_pairs", [1, 2, 3])
    assert (problem.loss.penalize_diagonal, problem.data.standardize) == (True, False)
    assert (problem.data.variables, solution.certificate.tol) == (("x", "y", "z"), 1e-9)


def test_families_and_a_pilot():
    FRAME.assign(w=RNG.poisson(2, 90), x=RNG.integers(2, size=90)).to_csv("data.csv", index=False)
    options = "--family exponential w=poisson,x=bernoulli --lambda1 0.05 --lambda2 0.02"
    assert fit(options) == 0
    pilot = jg.load("out/result.npz")
    assert pilot.problem.data.families == ("poisson", "bernoulli", "exponential", "exponential")
    assert fit(f"{options} --pilot out/result.npz --overwrite") == 0
    np.testing.assert_array_equal(jg.load("out/result.npz").problem.sparsity.pilot, pilot.coef)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME, "--lambda1 -1", "--lambda1 must not be negative"),
        (FRAME, "--lambda1 -1e-3", "--lambda1 must not be negative"),
        (FRAME, "--lambda1 0,1", "--lambda1: invalid float"),
        (FRAME, "--lambda1 0.1 --lambda2 nan", "--lambda2 must not be NaN"),
        (FRAME, "--model nope", "invalid choice: 'nope'"),
        (FRAME, "--frobnicate", "unrecognized arguments: --frobnicate"),
        (FRAME, "--model group --lambda2 1", "--lambda2 does not apply to --model group"),
        (FRAME, "--model intertwined --blend 2", "--blend must be"),
        (FRAME, "--weights 1,2", "--weights has shape"),
        (FRAME, "--lambda1-by-condition 1 2", "has 2 numbers, and there are 3"),
        (FRAME, "--model panda --gamma 0.5", "--select cv"),
        (FRAME, "--tol 0", "--tol must be positive"),
        (FRAME, "--jobs 0", "--jobs must be"),
        (FRAME, "--select edges", "--n-edges and --select edges go together"),
        (FRAME, "--n-folds 3", "--n-folds applies to --select cv"),
        (FRAME, f"{GIVEN} --select cv", "--select chooses a lambda"),
        (FRAME, "--condition group", "no column 'group'.*--condition .*--no-condition"),
        (FRAME, "--out data.csv/out", "--out.*not a folder"),
        (FRAME.assign(x=np.where(FRAME.index == 3, np.nan, 1)), "", "line 5.*'x'.*--missing drop"),
        (FRAME.assign(tol=1.5), "", "'tol' is constant.*--exclude tol.*--drop-constant"),
        (FRAME.assign(x=-FRAME["x"]), "--log", "line 2, column 'x'.*--log.*--transform rank"),
        (FRAME[38:42], "--lambda1 0 --lambda2 0", "singular.*--lambda1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_error_is_one_line_that_names_the_option(frame, options, message, capsys):
    frame.to_csv("data.csv", index=False)
    before = files()
    assert fit(options) == 2
    assert re.search(message, one_line(capsys))
    assert files() == before


def test_a_method_refuses_its_model_before_the_selection(monkeypatch, capsys):
    monkeypatch.setattr(jg.selection, "select", None)
    assert fit("--model group --method primal_block") == 2
    assert "--method auto" in one_line(capsys)


def test_the_suggested_option_can_be_pasted(capsys):
    FRAME.assign(**{"-a, b": "x", "it's $(id)": "y"}).to_csv("data.csv", index=False)
    assert fit(GIVEN) == 2
    assert fit(f"{GIVEN} {one_line(capsys).partition('leave it out with ')[2]}") == 0


def test_formulas_are_inert_in_every_table():
    names = {"w": "=1+1", "x": "@SUM(1)", "y": "a;=2+2", "z": "-2"}
    FRAME.rename(columns=names).replace({"b": "+LPS"}).to_csv("data.csv", index=False)
    assert fit(f"{GIVEN} --stability 3") == 0
    for name in ("edges", "comparison", "edge_stability", "difference_stability"):
        rows = csv.reader(Path(f"out/{name}.csv").read_text().splitlines())
        cells = {cell for row in rows for cell in row}
        assert {"'=1+1", "'@SUM(1)", "a;'=2+2", "-2"} <= cells
        assert not any(cell.startswith(("=", "+", "@")) for cell in cells)
    assert jg.load("out/result.npz").problem.data.variables == tuple(names.values())


def test_existing_output_is_refused_before_solving_and_replaced_on_request(monkeypatch, capsys):
    assert fit(f"{GIVEN} --stability 2") == 0
    assert "strongly skewed" in capsys.readouterr().err
    Path("out/notes.txt").write_text("mine")
    before = files()
    with monkeypatch.context() as patch:
        patch.setattr(jg.fast, "solve", None)
        assert fit(GIVEN) == 2
        assert "--overwrite" in one_line(capsys)
        assert fit(f"{GIVEN} --overwrite", "out/edges.csv") == 2
        assert "would replace the input" in one_line(capsys)
    assert files() == before
    assert fit(f"{GIVEN} --overwrite") == 0
    kept = {"edges.csv", "comparison.csv", "network.graphml", "result.npz", "notes.txt"}
    assert set(os.listdir("out")) == kept | {"differences.csv"}


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize(
    ("error", "status"), [(OSError(28, "full"), 2), (KeyboardInterrupt(), 130), (KeyError(), 3)]
)
def test_a_run_that_fails_while_writing_changes_nothing(
    earlier, error, status, monkeypatch, capsys
):
    def fail(*_, **__):
        raise error

    if earlier:
        fit("--model group --lambda1 0.3")
        assert "strongly skewed" in capsys.readouterr().err
    before = files()
    monkeypatch.setattr(jg.plot, "report", fail)
    assert fit(f"{GIVEN} --overwrite", report=True) == status
    assert one_line(capsys).startswith("jointgraph: ")
    assert files() == before


def test_an_uncertified_answer_fails_and_is_kept_only_on_request(capsys):
    options = f"{GIVEN} --max-iter 1 --tol 1e-15"
    assert fit(options) == 1
    assert re.search("not certified.*--max-iter", one_line(capsys))
    assert not Path("out").exists()
    assert fit(f"{options} --keep-uncertified") == 1
    assert not jg.load("out/result.npz").converged


def test_version_help_and_no_command(capsys):
    assert main(["--version"]) == main(["fit", "--help"]) == 0
    assert capsys.readouterr().out.startswith(f"jointgraph {jg.__version__}\nusage")
    assert main([]) == 2
    assert "COMMAND" in one_line(capsys)


def test_the_demo_shows_both_solvers_agreeing(capsys):
    assert main(["demo"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.endswith(" ms")]
    assert [row[0] for row in rows] == ["intertwined", "group", "cooperative", "panda", "fmgl"]
    assert (np.array([row[3:6] for row in rows], dtype=float) <= [1e-6, 1e-7, 1e-5]).all()


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_in_an_ascii_terminal():
    FRAME.replace({"b": "é"}).to_csv("data.csv", index=False)
    words = f"-m jointgraph fit data.csv --out out {GIVEN} --stability 20000 --jobs 1".split()
    with subprocess.Popen(
        [sys.executable, *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(r"\xe9 (n = 40)" in line for line in process.stdout)
        assert any(line.startswith("objective") for line in process.stdout)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "jointgraph: interrupted\n"
    # Python ends itself by the signal if that came during an `exec`. A shell shows 130 for both.
    assert process.returncode in (130, -signal.SIGINT)
    assert os.listdir() == ["data.csv"]


def test_a_sample_table_covariates_and_matrices(capsys):
    samples = FRAME.set_axis([f"s{n}" for n in range(90)]).replace({"NA": "é"})
    samples.iloc[:, 1:].T.to_csv("matrix.csv")
    samples[["condition"]].assign(age=NOISE[:, 0], lot=[1, 2, 3] * 30)[::-1].to_csv("about.csv")
    options = "--sample-table about.csv --covariates age --categorical lot --log"
    assert fit(f"{GIVEN} {options}", "matrix.csv") == 0
    assert "adjusted for 'age' (a number), 'lot' (categories)" in capsys.readouterr().out
    assert jg.load("out/result.npz").problem.data.n_adjusted.tolist() == [3, 3, 3]
    assert Path("out/edges.csv").read_bytes().startswith(b"\xef\xbb\xbfcondition,")
    np.log(FRAME.set_index("condition")).groupby("condition").corr().drop("NA").to_csv("r.csv")
    assert fit(f"{GIVEN} --overwrite", "r.csv") == 2
    assert "with --n-samples" in one_line(capsys)
    for sizes in ("20,40", "b=40 a=20"):
        assert fit(f"{GIVEN} --overwrite --n-samples {sizes}", "r.csv") == 0
        assert jg.load("out/result.npz").problem.data.n_samples.tolist() == [20, 40]
    assert Path("out/edges.csv").read_bytes().startswith(b"condition,")
