"""No plot draws a line across a jump. The places of the jumps come from algebra."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import symalloc as sa
from symalloc.plot.jumps import with_breaks

HILL = "k^2/(k^2 + 9)"


@pytest.fixture
def ax():
    return Figure().subplots()


def breaks(line):
    x, y = line.get_data()
    return pytest.approx(np.asarray(x)[np.isnan(y)].tolist(), abs=1e-3)


def test_a_steep_curve_is_not_broken_and_only_the_curve_that_jumps_is():
    grid = np.linspace(0, 1, 201)
    x, y = with_breaks(lambda x: np.column_stack([np.tanh(300 * (x - 0.7)), np.sqrt(x), x > 1 / 3]), grid)
    assert len(x) == len(grid) + 3 and not np.isnan(y[:, :2]).any()
    assert x[np.isnan(y[:, 2])] == pytest.approx([1 / 3], abs=1e-5)


def test_jumps_of_u_and_of_its_slope(ax):
    assert breaks(sa.plot.utility("k + floor(k)", 3.5, ax=ax).lines[0]) == [1, 2, 3]
    assert breaks(sa.plot.utility("min(k, 1)", 3, ax=ax).lines[1]) == []
    assert breaks(sa.plot.marginals("min(k, 1 + k/3)", [2, 1], 4, ax=ax).lines[2]) == [1.5]


@pytest.mark.parametrize(("options", "words"), [({"method": "theorem1"}, "method"), ({"step": [1, 2]}, "one step")])
def test_what_a_plot_cannot_do_is_refused_by_name(options, words):
    with pytest.raises(sa.InputError, match=words):
        sa.plot.allocation("sqrt(k)", [2, 1], **options)
