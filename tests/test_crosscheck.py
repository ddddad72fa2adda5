"""Faults are planted in the prover, one at a time. The cross-check must withdraw each wrong result, and say so."""

import sys
from dataclasses import replace

import pytest
import sympy as sp
from flint import arb

import symalloc as sa
from symalloc.errors import CrossCheckWarning
from symalloc.evaluate.functions import FUNCTIONS
from symalloc.evaluate.program import X
from symalloc.precision import working_bits
from symalloc.proof import algebraic, conditions, ends, inverse, joints, marginal, piece_signs, pieces, prover, resource
from symalloc.proof.conditions import Condition
from symalloc.proof.crosscheck.taylor import derivatives
from symalloc.proof.region import Chart, Region
from symalloc.studies import analysis

a = sp.Symbol("a", positive=True)


def forget_all_proofs():
    for name, module in list(sys.modules.items()):
        if name.startswith("symalloc."):
            for member in list(vars(module).values()):
                if hasattr(member, "cache_clear"):
                    member.cache_clear()


@pytest.fixture
def plant(disagreements):
    """Replaces a function by `fault(its true result)`. No result is remembered from before, or kept for after."""
    with pytest.MonkeyPatch.context() as patch:

        def plant(owner, name, fault):
            true = getattr(owner, name)
            patch.setattr(owner, name, lambda *args, **options: fault(true(*args, **options)))

        plant.entry = patch.setitem
        forget_all_proofs()
        yield plant
    forget_all_proofs()
    disagreements.clear()


def objection():
    return pytest.warns(CrossCheckWarning, match="Please report")


def turned_over(chart):
    return chart and replace(chart, signs=tuple(sign and -sign for sign in chart.signs))


def without_roots(chart):
    return chart and Chart((chart.points[0], chart.points[-1]), chart.signs[-1:], chart.reason)


@pytest.mark.parametrize(
    ("text", "claim"),
    [
        ("k^2", "concave"),
        ("a k^2", "concave"),
        ("k^2", "strictly_concave"),
        ("log(1 + k)", "concave"),
        ("a log(1 + k)", "increasing"),
        ("exp(-a k)", "increasing"),
        ("min(k^2, 4)", "increasing"),
    ],
)
def test_a_chart_with_the_wrong_sign(plant, text, claim):
    plant(piece_signs, "exact_chart", turned_over)
    with objection():
        verdict = getattr(sa.analyze(text, 5), claim)
    assert (verdict.holds, verdict.witness, verdict.condition) == (None, None, None)


def test_a_lost_factor(plant):
    plant(algebraic, "factors", lambda found: [factor for factor in found if factor.expr != -1])
    with objection():
        assert sa.analyze("k - k^2/2", 5).increasing.holds is None


def test_a_missed_root_does_not_certify_a_solution(plant):
    plant(piece_signs, "exact_chart", without_roots)
    with objection(), pytest.raises(sa.SymallocError):
        sa.solve("k^2/(1 + k^2)", [1, 1], 8)


def test_a_wrong_derivative_of_the_right_sign(plant):
    plant.entry(FUNCTIONS, sp.atan, replace(FUNCTIONS[sp.atan], derivative=lambda x: 1 / (2 + x**2)))
    with objection():
        assert sa.analyze("atan(k)").increasing.holds is None
    with objection():
        assert isinstance(sa.Utility("atan(k)").marginal_at_zero, sp.Limit)
    with objection():
        assert sa.Utility("atan(k)").inverse is None


def test_a_wrong_marginal(plant):
    plant(marginal, "tidy", lambda slope: 2 * slope)
    with objection():
        assert sa.Utility("log(k)").marginal.doit() == 1 / sa.kappa


def test_a_wrong_branch(plant):
    plant(pieces, "settle", lambda formula: formula + 1)
    with objection():
        assert sa.analyze("min(k, 2)", 5).increasing.holds is None


@pytest.mark.parametrize(
    ("text", "claim"),
    [("max(k, 2k - 1)", "concave"), ("k + floor(k)", "concave"), ("k - floor(k)/1000", "increasing")],
)
def test_a_joint_that_is_waved_through(plant, text, claim):
    plant(joints.Joint, "keeps_shape", lambda _: True)
    with objection():
        assert getattr(sa.analyze(text, 2.5), claim).holds is None


def test_a_wrong_concave_range(plant):
    plant(prover, "chart_of", turned_over)
    with objection():
        assert sa.analyze("k^2/(1 + k^2)").concave_on == ()


def test_a_point_that_is_not_undefined(plant):
    plant(prover, "is_undefined_at", lambda _: True)
    with objection():
        assert sa.analyze("a k", 5).increasing.holds is None


@pytest.mark.parametrize("text", ["-k", "-a k"])
def test_a_witness_that_balls_do_not_confirm(plant, text):
    plant(piece_signs, "witness_around", lambda _: None)
    plant(piece_signs, "three_points", lambda points: (points[0],) * 3)
    assert sa.analyze(text).increasing.witness is None


def test_a_condition_that_is_too_wide(plant):
    plant(prover, "sign_condition", lambda _: Condition(a <= 2, True))
    with objection():
        assert sa.analyze("k^a").concave.condition is None


def test_a_condition_that_is_wrongly_called_exact(plant):
    plant(prover, "sign_condition", lambda _: Condition(2 * a <= 1, True))
    assert sa.analyze("k^a").concave.condition_is_exact is False


@pytest.mark.parametrize("text", ["k + log(a - 1)", "k + 1/(a - 1)", "k + acos(a)"])
def test_a_condition_that_forgets_the_domain(plant, text):
    plant(conditions, "guards_of", lambda _: [])
    with objection():
        assert sa.analyze(text).increasing.holds is None
    with objection():
        assert sa.analyze(text).drops.holds is None


@pytest.mark.parametrize(
    ("formula", "end", "wrong"),
    [
        ((1 - sp.exp(-X)) / X, 0, 1 + sp.Rational(1, 10**9)),
        ((1 - sp.exp(-a * X)) / X, 0, 1),
        (sp.sin(X) / X, 0, sp.oo),
        (1 / X, 0, 0),
        (1 / X, 0, -sp.oo),
        (sp.log(X), 0, 0),
        (sp.atan(X), sp.oo, -sp.pi / 2),
        (sp.log(X) / (X - 1), 1, 0),
        (X ** (a - 1), 0, sp.Piecewise((sp.oo, a > 1), (0, True))),
    ],
)
def test_a_wrong_limit(plant, formula, end, wrong):
    plant(ends, "_limit_by_expansion", lambda _: sp.S(wrong))
    with objection():
        assert ends.limit(formula, sp.S(end), -1 if end is sp.oo else 1) is None


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("k^(1 + 10^-30) + k^2", 0),
        ("k^(1 + exp(-100)) + k^2", 0),
        ("k^1.0001 log(k)", 0),
        ("k^0.99999999 - 10^60 k", sp.oo),
        ("k - k/log(k/2)", 1),
        ("tanh(10^300 k)", 10**300),
    ],
)
def test_slow_convergence_is_no_fault(text, slope):
    assert sa.Utility(text).marginal_at_zero == slope


@pytest.mark.parametrize("fault", [lambda root: -root, lambda root: root + 1, lambda root: sp.sqrt(-root - 1)])
def test_a_wrong_inverse(plant, fault):
    plant(inverse._Search, "solve", lambda found: found and fault(found))
    with objection():
        assert sa.Utility("a atan(k)").inverse is None


def test_wrong_cases_of_an_inverse(plant):
    plant(resource, "_exceeds", sp.Not)
    formula = sp.Min(sp.log(1 + X), sp.log(1 + X) / 2 + 1)
    with objection():
        assert resource.closed_inverse(formula, Region()) is None
    with objection(), working_bits():
        assert resource.resource_at(pieces.split(formula, Region()), sp.S.Half) is sp.nan


def test_a_report_is_recorded_even_if_its_warning_is_caught(plant, disagreements):
    plant(analysis, "condition_near_zero", lambda _: conditions.ALWAYS)
    with pytest.warns(sa.UncertifiedWarning):
        assert sa.analyze("k + log(a - 1)").drops.holds is None
    assert "log(a - 1)" in disagreements[0]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (X**3 / a, (4, 6, 6)),
        (sp.Abs(1 - X**2), (3, 4, 2)),
        (sp.Min(X**2, 5 * X, 7), (4, 4, 2)),
        (sp.floor(X**2 + sp.S.Half) * X + sp.ceiling(X / 3), (9, 4, 0)),
        (sp.Piecewise((sp.log(-X), (X < 1) | (a > 3)), (X**a, True)), (4, 4, 2)),
    ],
)
def test_taylor_arithmetic(formula, expected):
    with working_bits():
        found = derivatives(formula, {X: arb(2), a: sp.Integer(2)}, 2)
    assert all(abs(ball - value) < 1e-20 for ball, value in zip(found, expected, strict=True))
