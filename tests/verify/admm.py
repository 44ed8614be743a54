"""A plain ADMM for the group graphical lasso, as a new user would write it."""

from collections import deque
from itertools import islice

import numpy as np


def iterates(problem):
    """Without end. It knows of no weights, no penalised diagonal and no other units."""
    S, is_edge = problem.covariances, 1 - np.eye(problem.shape[1])
    lambda1, lambda2 = float(problem.lambda1), float(problem.lambda2)
    Z, U = np.zeros(S.shape) + 1 - is_edge, np.zeros(S.shape)
    while True:
        values, vectors = np.linalg.eigh(Z - U - S)
        T = vectors * ((values + np.sqrt(values**2 + 4)) / 2)[:, None] @ vectors.mT
        V = (T + T.mT) / 2 + U
        Z = np.sign(V) * np.maximum(np.abs(V) - lambda1 * is_edge, 0)
        Z *= np.maximum(1 - lambda2 * is_edge / np.maximum(np.linalg.norm(Z, axis=0), 1e-300), 0)
        U = V - Z
        yield Z


def solve(problem, steps=400):
    return deque(islice(iterates(problem), steps), maxlen=1)[0]
