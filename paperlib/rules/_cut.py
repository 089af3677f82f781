"""The conjugate unscented transformation."""

from functools import lru_cache

from paperlib.rules._classic import gauss_hermite
from paperlib.rules._closed_form import cut4, cut6
from paperlib.rules._families import assemble
from paperlib.rules._limits import require_fit, whole
from paperlib.rules._rule import Rule


def cut(dim: int, order: int = 4) -> Rule:
    """The conjugate unscented transformation, exact to degree `order` + 1."""
    dim, order = whole("dim", dim), whole("order", order)
    if order not in (4, 6) or (order == 6 and dim > 12):
        raise ValueError("order must be 4, or 6 up to 12 dimensions")
    require_fit(f"cut({dim}, order={order})", dim, "Use unscented.", base=2, extra=2 * dim)
    return _cut(dim, order)


@lru_cache(maxsize=64)
def _cut(dim: int, order: int) -> Rule:
    if dim == 1:
        return gauss_hermite(1, order // 2 + 1)
    active = 2 if dim < 7 else 3 if dim < 10 else 4
    return assemble(dim, cut4(dim) if order == 4 else cut6(dim, active))
