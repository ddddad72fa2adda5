"""The tables of samples for a whole problem, and the refusals that sampling brings to light."""

from flint import arb

from symalloc.checker.boxes import highest, whole_box
from symalloc.checker.peaks import Range
from symalloc.checker.problem import Problem as Stated
from symalloc.checker.reals import ZERO, Real
from symalloc.errors import InfeasibleError, PrecisionError
from symalloc.model.problem import Problem
from symalloc.reductions.search import refuse_if_undefined
from symalloc.solvers.search.samples import Table, as_float, as_real

LARGEST_AMOUNT = 1e100


def tables_for(problem: Problem, stated: Stated) -> list[Table]:
    """One for each item. Items with the same utility and step share theirs."""
    box, peaks = whole_box(stated), []
    if stated.price is not None:  # nothing limits the ranges, so they are sampled well past where each item would stop
        peaks = [_peak_at_price(problem, stated, index, span, stated.price) for index, span in enumerate(box)]
    top = max([as_float(span.high) for span in box if span.high is not None] + [2 * x + 1 for x in peaks])
    if not top < LARGEST_AMOUNT:
        raise PrecisionError(f"The search takes amounts up to {LARGEST_AMOUNT:g}. Rescale the problem.")
    shared: dict[object, Table] = {}
    tables = []
    for index, (item, span) in enumerate(zip(stated.items, box, strict=True)):
        if (key := (item.curve, item.step)) not in shared:
            shared[key] = Table(item, top, 0.02 / max(len(box), 10), stated.cell_bits)
        tables.append(shared[key])
        for x in shared[key].undefined:
            for place in (float(f"{x:.2g}"), x):  # a short number reads better in the message
                if as_float(span.low) < place < as_float(span.high):
                    refuse_if_undefined(problem, index, as_real(place))
        if stated.price is None:
            _refuse_pole(problem, stated, index, span)
    for table, x in zip(tables, peaks, strict=False):
        table.add(x)
    return tables


def _refuse_pole(problem: Problem, stated: Stated, index: int, span: Range) -> None:
    item = stated.items[index]
    if item.step is not None or all(arb(piece.root.value.high).is_finite() for piece in item.curve.pieces):
        return
    if not (peak := highest(stated, item, span, ZERO)).bound.is_finite():
        raise InfeasibleError(
            f"No bound on the utility of {problem.name(index)} was found near κ = {as_float(peak.position):.6g}. It "
            "may have a pole there, so that no optimum exists, or be 0/0. Keep the item away with its bounds."
        )


def _peak_at_price(problem: Problem, stated: Stated, index: int, span: Range, price: Real) -> float:
    peak = highest(stated, stated.items[index], span, price)
    if span.high is None and not (peak.bound.is_finite() and as_float(peak.position) < LARGEST_AMOUNT):
        raise InfeasibleError(
            f"For {problem.name(index)}, no amount was found beyond which resource is not worth its price, so the "
            "problem may be unbounded. Raise the price, or give an upper bound."
        )
    return as_float(peak.position)
