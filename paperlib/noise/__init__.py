"""Noise models. Each knows its exact central moments, and carries its mean."""

from ._base import Independent, Noise
from ._families import Discrete, Empirical, Gaussian, GaussianMixture
from ._given import Moments, as_noise
from ._scipy import Distribution

__all__ = [
    "Discrete",
    "Distribution",
    "Empirical",
    "Gaussian",
    "GaussianMixture",
    "Independent",
    "Moments",
    "Noise",
    "as_noise",
]
