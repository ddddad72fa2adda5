"""Derivatives of the optimum with respect to the budget, the weights and the parameters."""

from collections.abc import Callable
from typing import Any

import mpmath

from symalloc.certify.optimum import is_tight
from symalloc.errors import InputError
from symalloc.evaluate.balls import to_mpf
from symalloc.evaluate.multiprecision import Mpf
from symalloc.formats.table import Table
from symalloc.precision import bits_needed, doublings, lazy, working_bits
from symalloc.reductions.segments import reduce_to_segments
from symalloc.results.allocation import Allocation
from symalloc.results.methods import find_optimum
from symalloc.results.solve import warn_if
from symalloc.studies.linearisation import BUDGET, PRICE, WEIGHT, Linearisation

Vector = tuple[Mpf, ...]
MAX_MATRIX_ITEMS = 2000


class Sensitivity:
    """Derivatives of κ, to the digits of the allocation. Each is worked out when first read.

    On a threshold, `one_sided` is True, and each derivative is the one for an increase of that input.
    Where there is no derivative, as for the weight of an item that ties on a linear piece, it is NaN.
    """

    def __init__(self, allocation: Allocation) -> None:
        self._allocation, self._concave = allocation, reduce_to_segments(allocation._problem)
        self._needed = bits_needed(allocation.digits)
        self._start = self._needed + 64 + 3 * allocation._problem.input_bits  # tells near a threshold from on it
        self._linearisations: dict[int, Linearisation] = {}
        self.on_threshold = self._at(self._start).on_threshold
        """The items that are just about to move off a bound or a kink."""
        self.one_sided = bool(self.on_threshold)

    @lazy
    def budget(self) -> Vector | None:
        """∂κᵢ/∂E; None for a problem with a price."""
        return None if self._concave.problem.budget is None else self._response(BUDGET)

    @lazy
    def price(self) -> Vector | None:
        """∂κᵢ/∂price; None for a problem with a budget."""
        return self._response(PRICE) if self._concave.problem.budget is None else None

    @lazy
    def p(self) -> tuple[Vector, ...]:
        """`p[i][j]` is ∂κᵢ/∂pⱼ, with the other weights fixed."""
        return self._matrix(WEIGHT)

    @lazy
    def params(self) -> dict[str, Vector]:
        """`params[name][i]` is ∂κᵢ/∂parameter, as the parameter rises for every item at once."""
        return self._by_name(self._response)

    @lazy
    def item_params(self) -> dict[str, tuple[Vector, ...]]:
        """`item_params[name][i][j]` is ∂κᵢ/∂(item j's value of the parameter)."""
        return self._by_name(self._matrix)

    def _by_name(self, compute: Callable[[str], Any]) -> dict[str, Any]:
        names = dict.fromkeys(s.name for group in self._concave.groups for s in group.item.utility.parameters)
        return {name: compute(name) for name in names}

    def _matrix(self, cause: str) -> tuple[Vector, ...]:
        count = len(self._concave.problem.items)
        if count > MAX_MATRIX_ITEMS:
            raise InputError(f"A full matrix of derivatives takes at most {MAX_MATRIX_ITEMS:,} items.")
        return tuple(zip(*(self._response(cause, item) for item in range(count)), strict=True))

    def _at(self, bits: int) -> Linearisation:
        if bits not in self._linearisations:
            self._linearisations[bits] = Linearisation(find_optimum(self._concave, bits))
        return self._linearisations[bits]

    def _response(self, cause: str, item: int | None = None) -> Vector:
        """A derivative that cannot be told from zero at four times the precision is given as 0."""
        for bits in doublings(self._start, 4 * self._start):
            moves = self._at(bits).response(cause, item)
            if all(is_tight(move, self._needed) for move in moves):
                break
        return tuple(
            to_mpf(move)
            if is_tight(move, self._needed)
            else mpmath.mpf(0)
            if abs(move) < 1 and move.contains(0)
            else mpmath.nan
            for move in moves
        )

    def _table(self) -> Table:
        columns = {"dκ/dE": self.budget, "dκ/dprice": self.price, **{f"dκ/d{n}": v for n, v in self.params.items()}}
        known = {name: column for name, column in columns.items() if column is not None}
        note = (
            {"one-sided": [i in self.on_threshold for i in range(len(self._allocation.labels))]}
            if self.one_sided
            else {}
        )
        return Table(
            {"item": label, **{name: column[i] for name, column in (known | note).items()}}
            for i, label in enumerate(self._allocation.labels)
        )

    def __repr__(self) -> str:
        note = "\nThe optimum is on a threshold, so each derivative is one-sided: for an increase."
        return repr(self._table()) + note * self.one_sided

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def sensitivity(allocation: Allocation) -> Sensitivity:
    """∂κ/∂E, ∂κ/∂p and ∂κ/∂parameter at an optimum.

    >>> from symalloc import solve
    >>> [float(d) for d in sensitivity(solve("log(k)", [3, 1], 10)).budget]
    [0.75, 0.25]
    """
    if not isinstance(allocation, Allocation):
        raise InputError("sensitivity takes the Allocation that solve returns.")
    with working_bits():
        result = Sensitivity(allocation)
    warn_if(allocation.caveat)
    return result
