"""A test of a claimed inverse: it must send the value at each sample back to that sample's point."""

import sympy as sp

from symalloc.evaluate.balls import sign_of_ball
from symalloc.formats.notation import brief
from symalloc.precision import working_bits
from symalloc.proof.crosscheck.disagreement import Disagreement
from symalloc.proof.crosscheck.taylor import has_unreal_part, value_of
from symalloc.proof.crosscheck.trials import Sample, described, samples_of, trials_for
from symalloc.proof.region import Region


def check_inverse(expr: sp.Expr, order: int, region: Region, inverse: sp.Expr, argument: sp.Symbol) -> None:
    """`inverse`, a formula in `argument`, undoes the derivative of this order wherever that is positive."""
    for trial in trials_for((expr, region.low, region.high), region.box):
        for sample in samples_of(expr, region, trial):
            if sample.derivatives[order] > 0 and _misses(inverse, argument, sample, order):
                subject = "the slope of " if order else ""
                raise Disagreement(f"{brief(inverse)} does not invert {subject}{described(expr, sample.values)}")


def _misses(inverse: sp.Expr, argument: sp.Symbol, sample: Sample, order: int) -> bool:
    # Where the function is flat there is nothing to invert, as for the slope of κ^a at a = 1.
    if not sign_of_ball(sample.derivatives[order + 1]):
        return False
    values = {**sample.values, argument: sample.derivatives[order]}
    with working_bits(sample.bits):
        back = value_of(inverse, values)
        return bool(back != sample.point) if back.is_finite() else has_unreal_part(inverse, values)
