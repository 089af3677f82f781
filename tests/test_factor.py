"""The Gram-Schmidt kernel against LAPACK, at the sizes where its layout changes."""

import numpy as np
import pytest

from paperlib.kernels.factor import triangular_roots
from paperlib.kernels.lanes import WIDTH
from paperlib.kernels.stack import _FOLD_BEYOND, _TILE

EDGES = _TILE, _FOLD_BEYOND, _TILE * WIDTH, 2 * _TILE * WIDTH


@pytest.mark.parametrize("count", [edge + more for edge in EDGES for more in (0, 1)])
def test_the_root_is_the_cholesky_factor(count):
    rng = np.random.default_rng(count)
    weights = rng.uniform(0.5, 1, count) / count
    for n in range(1, 9):
        deviations = rng.normal(size=(WIDTH + 1, n, count))
        expected = np.linalg.cholesky(deviations * weights @ deviations.mT)
        np.testing.assert_allclose(triangular_roots(deviations, weights), expected, atol=1e-13)
