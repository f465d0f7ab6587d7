"""From quantiles and bins to the one form of a numeric forecast, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from sactk.forms.kinds.distributions import (
    LEVELS,
    MEDIAN,
    Distributions,
    at_levels,
    cdf,
    from_bins,
    from_quantiles,
)
from sactk.forms.kinds.numeric import NUMERIC

INF = np.inf


def of_quantiles(levels, values):
    return from_quantiles(
        np.zeros(len(levels), int), np.array(levels, float), np.array(values, float)
    )


def of_bins(edges, chances):
    edges = np.array(edges, float)
    return from_bins(np.zeros(len(chances), int), edges[:-1], edges[1:], np.array(chances, float))


@pytest.mark.parametrize("levels", [(0.1, 0.5, 0.9), (1 / 3, 2 / 3), (0.02, 0.03, 0.6)])
def test_any_quantiles_of_a_normal_give_that_normal_back(levels):
    normal, x = stats.norm(3, 2), np.array([[-6, 0, 3.1, 12]])
    found = of_quantiles(levels, normal.ppf(levels))
    np.testing.assert_allclose(found[0], normal.ppf(LEVELS))
    np.testing.assert_allclose(at_levels(found, np.array([0.123]))[0], normal.ppf([0.123]))
    np.testing.assert_allclose(cdf(found, x), normal.cdf(x))


def test_a_stated_minimum_and_maximum_are_kept():
    np.testing.assert_allclose(of_quantiles((0, 0.5, 1), (2, 3, 4))[0], 2 + 2 * LEVELS)


def test_ties_are_a_lump_of_probability():
    found, zero = of_quantiles((0.05, 0.25, 0.5, 0.75), (0, 0, 0, 4)), np.zeros((1, 1))
    assert (found[0, : MEDIAN + 1] == 0).all()
    assert cdf(found, zero) == pytest.approx(0.5) and cdf(found, zero, strict=True) == 0


def test_within_a_bin_the_value_is_uniform():
    found = of_bins([0, 1, 3], [0.2, 0.8])[0]
    np.testing.assert_allclose(found, np.interp(LEVELS, [0, 0.2, 1], [0, 1, 3]))
    assert of_bins([0, 1, 5, 6], [0.5, 0, 0.5])[0, MEDIAN] == 3  # midway across the gap


def test_open_bins_continue_a_normal():
    normal, edges = stats.norm(1, 1.5), [-INF, -1, 0, 1, 2, 3, INF]
    found, tails = of_bins(edges, np.diff(normal.cdf(edges)))[0], abs(LEVELS - 0.5) > 0.44
    np.testing.assert_allclose(found[tails], normal.ppf(LEVELS[tails]))


def test_a_forecast_wholly_in_an_open_bin_is_wide():
    found = of_bins([-INF, 0, 2, 4, INF], [0, 0, 0, 1])[0]
    np.testing.assert_allclose(found, stats.halfnorm(4, 2).ppf(LEVELS))


@given(
    st.lists(
        st.lists(st.integers(0, 5), min_size=3, max_size=6).filter(any), min_size=1, max_size=4
    )
)
def test_histograms_rise_mirror_and_do_not_depend_on_their_neighbours(counts):
    chances = [np.array(own) / sum(own) for own in counts]
    edges = [np.array([-INF, *np.arange(len(own) - 1) ** 2, INF]) for own in counts]
    forecast = np.repeat(np.arange(len(counts)), [*map(len, counts)])
    lower, upper = np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges])
    found = from_bins(forecast, lower, upper, np.concatenate(chances))
    assert np.isfinite(found).all() and (np.diff(found) >= 0).all()
    for row, own, chance in zip(found, edges, chances, strict=True):
        np.testing.assert_allclose(row, -of_bins(-own[::-1], chance[::-1])[0, ::-1], atol=1e-7)


def test_a_bias_multiplies_the_coordinates():
    """Which are a logistic's log-odds at the typical forecast's 10% and 90% quantiles."""
    quantiles = 7 + np.outer([2, 2, 2, 1, 4], special.logit(LEVELS))
    forecasts = Distributions(quantiles, np.zeros(5, bool), np.full(5, -INF), np.full(5, INF))
    found = NUMERIC.coordinates(np.zeros(5, int), np.zeros(5, int), forecasts)
    np.testing.assert_allclose(
        found, np.outer([1, 1, 1, 2, 0.5], special.logit([0.1, 0.9])), atol=1e-5
    )
