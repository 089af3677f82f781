"""Checks on a rule's arguments and size, made before anything is allocated."""

import math
from numbers import Integral, Real

MAX_POINTS = 1_000_000
"""The most points that a built-in rule may have."""

_MAX_COORDINATES = 32 * MAX_POINTS  # 256 MB


def whole(name: str, value: object) -> int:
    """`value` as a positive int."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value}")
    return int(value)


def real(name: str, value: object) -> float:
    """`value` as a finite float."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def require_fit(call: str, dim: int, cure: str, base: int = 0, extra: int = 0) -> None:
    """Refuse the rule `call` if its base^dim + extra points are too many."""
    if base > 1 and dim * math.log10(base) > 15:  # too long to print, and perhaps to compute
        size = f"{base}^{dim}" + (f" + {extra:,}" if extra else "")
    else:
        count = base**dim + extra
        size = f"{count:,}"
        if count <= MAX_POINTS:
            if count * dim <= _MAX_COORDINATES:
                return
            raise ValueError(
                f"{call} needs {size} points of {dim:,} coordinates each, above the limit of "
                f"{_MAX_COORDINATES:,} coordinates in all. {cure}"
            )
    raise ValueError(f"{call} needs {size} points, above the limit of {MAX_POINTS:,}. {cure}")
