"""Peers in R: glasso, huge and glmnet. Only the call itself is timed, inside R."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.peers.running import Problems, Timing, tighten
from benchmarks.server import Server
from benchmarks.timing import MissingPeerError, residual

# It ends with its input, when this process does.
_R = Server(["Rscript", str(Path(__file__).with_name("peers.R"))])
# Time for R's repetitions of a quick fit, and for the reply to arrive.
_GRACE_SECONDS = 0.3


def _call(method: str, problems: Problems, budget: float, tol: float) -> Timing:
    """Run a method of peers.R on each condition; arrays travel as raw doubles."""
    if shutil.which("Rscript") is None:
        raise MissingPeerError("R is not installed")
    first = problems[0]
    K, p, _ = first.shape
    is_glm = method in ("poisson", "binomial")
    answers, seconds = np.zeros((len(problems), K, p + 1, p)), 0.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for k, matrix in enumerate(first.data.samples if is_glm else first.covariances):
            matrix.T.tofile(folder / "input")
            lambdas = [repr(float(problem.lambda1 / first.weights[k])) for problem in problems]
            _R.send("\t".join([method, name, str(p), repr(float(tol)), *lambdas]))
            if (reply := _R.receive(60)) != "started":
                raise MissingPeerError(reply)
            try:
                seconds += float(_R.receive(max(budget - seconds, 0) + _GRACE_SECONDS))
            except TimeoutError:
                return Timing(max(budget, seconds), np.inf)
            _R.receive(60)
            # R wrote one column per node, and so each row here is one node's regression.
            output = np.fromfile(folder / "output").reshape(len(problems), p, p + 1)
            answers[:, k, :p], answers[:, k, p] = output[:, :, 1:], output[:, :, 0]
    residuals = [
        residual(problem, answer[:, :p], answer[:, p] if is_glm else None)
        for problem, answer in zip(problems, answers, strict=True)
    ]
    return Timing(seconds, max(residuals))


def glasso(problems: Problems, budget: float) -> Timing:
    """The graphical lasso, warm along a path."""
    return tighten(lambda tol: _call("glasso", problems, budget, tol), 1e-4)


def glasso_approx(problems: Problems, budget: float) -> Timing:
    """glasso's neighbourhood lasso."""
    return tighten(lambda tol: _call("approx", problems, budget, tol), 1e-5)


def huge_glasso(problems: Problems, budget: float) -> Timing:
    """huge's graphical lasso, which has no tolerance to tighten."""
    return _call("huge_glasso", problems, budget, 0.0)


def huge_mb(problems: Problems, budget: float) -> Timing:
    """huge's neighbourhood lasso, which has no tolerance to tighten."""
    return _call("huge_mb", problems, budget, 0.0)


def glmnet(problems: Problems, budget: float) -> Timing:
    """One glmnet fit per node and condition. Its threshold is on a squared change."""
    family = {"poisson": "poisson", "bernoulli": "binomial"}[problems[0].data.families[0]]
    return tighten(lambda tol: _call(family, problems, budget, tol), 1e-11, power=2)
