"""The parts of a joint certificate: each must refuse what is false, whatever the finder offers."""

import random

import mpmath
import pytest
import sympy as sp
from flint import arb
from reference import mp

import symalloc as sa
from symalloc.certify.joint.certificate import certify
from symalloc.errors import CrossCheckWarning
from symalloc.evaluate.functions import FUNCTIONS
from symalloc.evaluate.intervals import Interval
from symalloc.model.joint.formulas import numbered_variables
from symalloc.model.joint.problem import make_joint_problem
from symalloc.precision import working_bits
from symalloc.reductions.joint import concavity
from symalloc.reductions.joint.conditions import Candidate
from symalloc.reductions.joint.form import reduce_joint
from symalloc.reductions.joint.objectives import Formula
from symalloc.solvers.joint.polish import polish
from symalloc.solvers.joint.starts import Landscape

K1, K2 = numbered_variables(2)


@working_bits()
def form_of(U, budget=4, **options):
    return reduce_joint(make_joint_problem(U, budget, **options))


@pytest.mark.parametrize("head", FUNCTIONS, ids=lambda head: head.__name__)
def test_jets_agree_with_numerical_derivatives(head):
    inner = K1 * K2**2 + (1 if head is sp.acosh else 0)
    expr = head(*[2] * (FUNCTIONS[head].arity - 1), inner) * K1**K2
    function, point = sp.lambdify((K1, K2), expr, "mpmath"), (0.75, 0.5)
    with working_bits():
        jet = Formula(expr, (K1, K2)).at(list(map(arb, point)), second=True)
    found = {(1, 0): jet.slope(0), (0, 1): jet.slope(1), (1, 1): jet.curvature(0, 1), (0, 2): jet.curvature(1, 1)}
    for orders, value in found.items():
        assert float(value) == pytest.approx(float(mpmath.diff(function, point, orders).real), rel=1e-9)


@pytest.mark.parametrize(
    "U",
    [
        sa.joint.detection([0.7, 0.3], 1.5),
        sa.joint.detection([0.7, 0.3], criterion=-1),
        sa.joint.detection([1, 0]),
        "k1^1.5 sqrt(k2) + min(k1^2, k2)",
    ],
)
def test_bounds_over_a_box_hold_at_its_points(U):
    objective, draws = form_of(U).utility, random.Random(0)
    with working_bits():
        for _ in range(60):
            highs = [10 ** draws.uniform(-3.5, 1.5) for _ in range(2)]
            ends = [(high * draws.choice([0, 0.3, 0.95]), high) for high in highs]
            wide, ceiling = objective.over([Interval(arb(low), arb(high)) for low, high in ends])
            jet = objective.at([arb(draws.choice([high, draws.uniform(low, high)])) for low, high in ends], second=True)
            assert not jet.value > ceiling
            assert all(wide.slope(i).overlaps(jet.slope(i)) for i in range(2))
            assert all(wide.curvature(i, j).overlaps(jet.curvature(i, j)) for i in range(2) for j in range(2))


@pytest.mark.parametrize(
    "U",
    [
        "(k1 + k2)/(1 + k1 + k2) + 1 - exp(-(k1 + k3)/10)",
        "log(1 + sqrt(k1) + min(k2, 2k3))",
        "-exp(k1^2 - log(k2)) + log(k1 k2)",
        "k1 k2 - k1^2 - k2^2/4",
        "(1 - exp(-k1)) k2/(1 + k2) Phi(sqrt(k3))",
        "1 - (1 - k1/(k1 + 2))(1 - k2/(k2 + 3))",
        "-log(exp(-k1) + exp(-2k2))",
    ],
)
def test_rules_that_prove_concavity(U):
    assert form_of(U).is_concave


@pytest.mark.parametrize(
    "U",
    [
        "k1 k2 + k3",
        "k1 k2 - k1^2 - k2^2/5 + k3",
        "k1^0.6 k2^0.5 + k3",
        "max(k1, k2) + k3",
        "-(log(k1) + log(k2))^2 + k3",
        "sqrt(k1^2 + k2^2) + k3",
        "-1/(k1 - k2) + k3",
        "sin(k1 + k2) + k3",
        "(k1 - 1)(k2 - 1)",
        "exp(k1^2) k2",
    ],
)
def test_what_is_not_concave_is_not_proved_so(U):
    assert not form_of(U).is_concave


def test_a_price_forbids_a_rising_map():
    assert form_of("k1 k2").is_concave and not form_of("k1 k2", None, price=1, upper=3).is_concave


def test_the_cross_check_withdraws_a_false_proof(monkeypatch, disagreements):
    monkeypatch.setattr(concavity._Rules, "is_concave", lambda *_: True)
    with pytest.warns(CrossCheckWarning):
        assert not form_of("k1^2 + k2^2").is_concave
    disagreements.clear()


@pytest.mark.parametrize(
    ("U", "budget", "start", "better"),
    [
        ("k1^2 k2/(1 + k1^2 k2) + 1.2k3^2/(4 + k3^2)", 3, [2, 1, 0], mp.mpf(54) / 65 - mp.mpf(4) / 5),
        ("k1^2 + (1 + 1e-12) k2^2", 1, [1, 0], 0.99e-12),
        ("log(1 + k1) + log(1 + k2) + exp(-10^6 (k1 - 0.7)^2)", 4, [2, 2], 0.79),
        (sa.joint.detection([0.6, 0.3, 0.1]), 30, [16, 14, 0], 0.001),
    ],
)
def test_a_local_optimum_is_not_certified(U, budget, start, better):
    form = form_of(U, budget)
    local = polish(form, start, Landscape(form).scale, 200)
    optimum = certify(form, local, 110)
    assert local.is_stationary and "local optimum" in optimum.caveat and optimum.gap.upper() >= float(better) * 0.999


def test_the_search_leads_the_finder_to_a_peak_that_it_missed():
    best = sa.solve_joint("log(1 + k1) + log(1 + k2) + exp(-10^6 (k1 - 0.7)^2)", 4)
    assert best.certified and best.kappa[0] == pytest.approx(0.7, abs=1e-5)


@pytest.mark.parametrize("criterion", [400, -400])
def test_the_tail_of_detection_ends_before_its_threshold(criterion):
    """With one item, U = Φ(t)/2 + (1 − Φ(t − δ))/2. Here δ² = 2|c|, so one of the two chances is a half."""
    with working_bits():
        objective = form_of(sa.joint.detection([1], criterion=criterion)).utility
        assert objective.over([Interval(arb(0), arb(1500))])[0].value.contains(0.75)


def test_a_gap_does_not_use_the_map_where_it_falls():
    """9t² − 2t³ rises up to t = 3. Here t is at most 2, where U is 20, but a tangent plane reaches far beyond 3."""
    form = form_of("9(sqrt(k1) + sqrt(k2))^2 - 2(sqrt(k1) + sqrt(k2))^3", 2)
    point = [arb(2 - 2**-8), arb(2**-8)]
    poor = certify(form, Candidate(point, [form.budget_row], {form.budget_row: arb(0)}, 200, False, True), 100)
    assert form.is_concave and poor.value() + poor.gap.upper() >= 20


@pytest.mark.parametrize("U", ["min(exp(sqrt(1 - k1)) + 9, k1^2)", "max(asin(k1) - 9, k1^2)", "atan(log(1 - k1)) + k2"])
def test_a_part_that_is_not_real_cannot_be_hidden(U):
    """Each is real only up to k1 = 1, so nothing may say that it gains beyond that."""
    with working_bits():
        objective = form_of(U, variables="k1 k2").utility
        assert not objective.at([arb(2), arb(0)]).value.is_finite()
        for low in (0.5, 1, 1.5):
            box = [Interval(arb(low), arb(low + 0.5)), Interval(arb(0), arb(1))]
            assert not objective.over(box)[0].slope(0).is_finite()
