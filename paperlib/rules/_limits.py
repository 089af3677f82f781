"""Checks on a rule's arguments and size, made before anything is allocated."""

import math
from numbers import Real

MAX_POINTS = 1_000_000
"""The most points that a built-in rule may have."""

_MAX_COORDINATES = 32 * MAX_POINTS  # 256 MB


def real(name: str, value: object) -> float:
    """`value` as a finite float."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def amount(base: int, dim: int, extra: int = 0, copies: int = 1) -> str:
    """The count copies × base^dim + extra, as a formula where it is too long to write out."""
    if not _vast(base, dim):
        return f"{copies * base**dim + extra:,}"
    factor = f"{copies:,} * " if copies > 1 else ""
    return f"{factor}{base}^{dim}" + (f" + {extra:,}" if extra else "")


def require_fit(call: str, dim: int, cure: str, base: int = 0, extra: int = 0) -> None:
    """Refuse the rule `call` if its base^dim + extra points are too many."""
    needs = f"{call} needs {amount(base, dim, extra)} points"
    if _vast(base, dim) or base**dim + extra > MAX_POINTS:
        raise ValueError(f"{needs}, above the limit of {MAX_POINTS:,}. {cure}")
    if (base**dim + extra) * dim > _MAX_COORDINATES:
        raise ValueError(
            f"{needs} of {dim:,} coordinates each, above the limit of {_MAX_COORDINATES:,} "
            f"coordinates in all. {cure}"
        )


def _vast(base: int, dim: int) -> bool:
    """Whether base^dim passes 10^15, judged without computing it."""
    return base > 1 and dim * math.log10(base) > 15
