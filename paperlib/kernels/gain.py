"""What can be read off the factored stack when a share of each polynomial's gain is used."""

from .factor import triangularize
from .jit import step
from .lanes import LaneArray, splat, where
from .stack import Stack


@step
def partial_root(
    stack: Stack, shares: LaneArray, exact: int, scratch: Stack, root: LaneArray
) -> None:
    """The posterior's root, or with no shares the prior's.

    With share s, the first `exact` polynomials keep (1 - s)² of their variance, which is Joseph's
    form. The others keep 1 - s, as if they were noisy enough for that share to be the best one.
    """
    n = len(root)
    features = len(stack.lower) - n
    for k in range(features + n):
        kept = 1.0 - shares[k] if k < len(shares) else splat(1.0)
        scratch.rows[n, k] = stack.pivots[k] * kept * (kept if k < exact else splat(1.0))
        for i in range(n):
            scratch.rows[i, k] = stack.lower[features + i, k]
    triangularize(scratch, features + n, root)


@step
def write_shift(stack: Stack, shares: LaneArray, values: LaneArray, shift: LaneArray) -> None:
    """How far the estimate moves. An unused polynomial counts for nothing, even if infinite."""
    features = len(shares)
    shift[:] = 0.0
    for k in range(features):
        value = where(shares[k] != 0.0, shares[k] * values[k], 0.0)
        for i in range(len(shift)):
            shift[i] += stack.lower[features + i, k] * value


@step
def write_gain(stack: Stack, shares: LaneArray, gain: LaneArray) -> None:
    """The gain on the plain monomials, by back substitution."""
    features = len(shares)
    for i in range(len(gain)):
        for k in range(features - 1, -1, -1):
            total = stack.lower[features + i, k] * shares[k]
            for j in range(k + 1, features):
                total -= gain[i, j] * stack.lower[j, k]
            gain[i, k] = total
