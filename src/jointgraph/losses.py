"""Losses, for composing a :class:`jointgraph.Problem` directly."""

from jointgraph.core.losses import Cholesky, ExponentialFamily, Latent, LogDet, Neighborhood, Scio

__all__ = ["Cholesky", "ExponentialFamily", "Latent", "LogDet", "Neighborhood", "Scio"]
