"""What every kind of question must satisfy, alone and beside the others."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sactk.forms.kinds.mixture import KINDS, Kinds
from sactk.forms.kinds.named import NAMED
from sactk.forms.kinds.ordered import GRADED, ORDERED
from sactk.forms.kinds.yes_no import YES_NO

WIDTH = 6
weights = st.floats(0.01, 1)
rows = st.lists(
    st.tuples(st.just(YES_NO), st.lists(weights, min_size=2, max_size=2))
    | st.tuples(
        st.sampled_from([NAMED, GRADED, ORDERED]), st.lists(weights, min_size=2, max_size=WIDTH)
    ),
    min_size=1,
    max_size=5,
)


def padded(rows):
    kinds = Kinds.of([kind for kind, _ in rows], [own for _, own in rows])
    return kinds, np.array([np.pad(own, (0, WIDTH - len(own))) / sum(own) for _, own in rows])


@given(rows)
def test_coordinates_give_the_forecast_back_and_do_not_depend_on_the_other_rows(rows):
    kinds, stated = padded(rows)
    coordinates = kinds.to_coordinates(stated)
    np.testing.assert_allclose(kinds.to_probabilities(coordinates), stated, atol=1e-12)
    np.testing.assert_allclose(
        kinds.from_pooled(kinds.to_pooled(coordinates)), coordinates, atol=1e-12
    )
    for (kind, own), found in zip(rows, coordinates, strict=True):
        (alone,) = kind.to_coordinates(np.array([own]) / sum(own), np.array([len(own)]))
        np.testing.assert_allclose(found, np.pad(alone, (0, WIDTH - len(own))), atol=1e-12)


@given(rows)
def test_log_probabilities_move_as_their_differences(rows):
    kinds, stated = padded(rows)
    coordinates, real = kinds.to_coordinates(stated), stated > 0
    moves = np.random.default_rng(0).normal(size=coordinates.shape)
    up, down = (
        np.log(kinds.to_probabilities(coordinates + h * moves)[real]) for h in (1e-6, -1e-6)
    )
    found = kinds.log_probability_moves(moves, stated)[real]
    np.testing.assert_allclose(found, (up - down) / 2e-6, rtol=1e-5, atol=1e-6)


@given(rows, st.floats(0.05, 1))
def test_scores_are_proper_and_at_most_the_worst(rows, share):
    kinds, belief = padded(rows)
    other = (1 - share) * belief + share * np.eye(WIDTH)[0]
    honest, shaded = ((kinds.squared_errors(each) * belief).sum(axis=1) for each in (belief, other))
    assert (honest < shaded).all()
    certain = np.tile(np.eye(WIDTH)[0], (len(rows), 1))
    np.testing.assert_allclose(kinds.squared_error(certain, kinds.n_options - 1), kinds.worst_error)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_with_two_options_every_kind_has_the_logit_and_the_brier_score(kind):
    stated, two = np.array([[0.8, 0.2]]), np.array([2])
    assert kind.to_coordinates(stated, two).item() == pytest.approx(np.log(4))
    np.testing.assert_allclose(kind.squared_errors(stated, two), [[0.04, 0.64]])


def test_the_ranked_probability_score():
    found = ORDERED.squared_errors(np.array([[0.8, 0.1, 0.1]]), np.array([3]))
    np.testing.assert_allclose(found, [[0.2**2 + 0.1**2, 0.8**2 + 0.1**2, 1.45]])


def test_a_bias_divides_the_width_of_a_logistic_distribution():
    edges, size = np.array([-np.inf, -2, 0, 0.5, 3, np.inf]), np.array([5])
    wide, narrow = (np.diff(stats.logistic.cdf(edges, 1, width))[None] for width in (3, 1.5))
    found = ORDERED.to_probabilities(2 * ORDERED.to_coordinates(wide, size), size)
    np.testing.assert_allclose(found, narrow)


def test_kinds_that_were_sent_to_another_process_are_still_recognised():
    copied = pickle.loads(pickle.dumps(Kinds.of([YES_NO, NAMED], [[], ["a", "b", "c"]])))
    assert [copied.are(kind).tolist() for kind in copied.present] == [[True, False], [False, True]]
