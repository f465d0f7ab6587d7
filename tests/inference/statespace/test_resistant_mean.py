"""The resistant mean, against a plain root finder and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from sactk.data.standing_forecasts import Standing
from sactk.inference.statespace.resistant_mean import MOST_SHARE, REACH, ResistantMean

PULL = 0.25
members = st.lists(st.tuples(st.floats(-80, 80), st.floats(-30, 30)), min_size=1, max_size=12)


def solved(log_weight, values):
    none = np.zeros(len(values), int)
    standing = Standing(step=none[:1], pool=none, forecast=np.arange(len(values)), age=none)
    return ResistantMean.of(standing, np.array(log_weight), np.array(values)[:, None], PULL)


def psi(u):
    return u / np.sqrt(1 + u**2)


@settings(max_examples=200)
@given(members)
def test_it_solves_its_equation_with_shares_under_the_cap(members):
    log_weight, values = np.array(members).T
    found = solved(log_weight, values)
    root = optimize.brentq(lambda m: psi(found.shares * (values - m) / PULL).sum(), -31, 31)
    assert found.location.item() == pytest.approx(root, abs=1e-8)
    assert found.shares.sum() == pytest.approx(1)
    assert len(values) < 3 or found.shares.max() <= MOST_SHARE + 1e-12


def test_the_reach_is_the_least_that_holds():
    """At worst, one member at the cap pulls against a second and what is left to a third."""
    worst = solved([0, 0, -9], [1e6, 0, 0]).location.item()
    assert worst == pytest.approx(
        PULL * optimize.brentq(lambda x: psi(0.45 * x) + psi(0.1 * x) - 1, 0, 9)
    )
    assert 0.97 * REACH * PULL < worst < REACH * PULL


@pytest.mark.parametrize("first", [0.0, 4.0], ids=["none at the cap", "one at the cap"])
def test_leverage_is_the_derivative_in_each_log_weight(first):
    log_weight, values = np.array([first, 0.3, -0.5, 0.1, 0.6]), [2.0, -1, 0.5, 4, -3]
    moved = [
        solved(log_weight + nudge, values).location - solved(log_weight - nudge, values).location
        for nudge in 1e-5 * np.eye(5)
    ]
    np.testing.assert_allclose(
        solved(log_weight, values).leverage(), np.vstack(moved) / 2e-5, atol=1e-8
    )
