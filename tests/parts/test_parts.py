"""`pool`, `calibrate`, `kalman` and `metrics`, against published values and other libraries."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import sactk
from sactk import metrics
from tests.builders import panel_survey
from tests.oracles import DenseQuestion

POOLS = ["mean", "median", "recency-median", "logit-mean", "neyman"]


def test_pools_have_their_published_values():
    lists = [0.8, 0.6], [0.8, 0.7, 0.6], [0.8, 0.7, 0.5, 0.6]
    assert [sactk.pool(each, "recency-median") for each in lists] == pytest.approx([0.7, 0.7, 0.6])
    assert sactk.pool([0.7, 0.2, 0.1], "neyman") == pytest.approx(0.2157016, abs=1e-7)
    assert sactk.pool([0.5, 0.9], "logit-mean") == pytest.approx(0.75)  # odds of 1 and 9


@pytest.mark.parametrize("method", POOLS)
def test_a_table_pools_as_the_method_of_that_name_does(method):
    rows = panel_survey(8, 9, answering=0.7).forecasts
    rows = rows.assign(date=pd.Timestamp("2025-01-01") + pd.to_timedelta(rows.index, "s"))
    wide = rows.pivot(index="question", columns="forecaster", values="probability")
    data = sactk.read(rows, clip=None)
    expected = sactk.fit([], data, method=method).predict(data).set_index("question")["probability"]
    pooled = sactk.pool(wide, method)
    np.testing.assert_allclose(pooled, expected[pooled.index], rtol=1e-12)
    for other in (wide.to_numpy(), pl.from_pandas(wide), wide.astype("Float64")):
        np.testing.assert_array_equal(sactk.pool(other, method), pooled)


@given(
    pairs=st.lists(st.tuples(st.floats(0.01, 0.99), st.integers(0, 4)), min_size=1, max_size=7),
    method=st.sampled_from(["mean", "median", "logit-mean"]),
)
def test_a_whole_weight_is_so_many_copies(pairs, method):
    p, weights = map(list, zip((0.5, 1), *pairs, strict=True))
    assert sactk.pool(p, method, weights) == pytest.approx(
        sactk.pool(np.repeat(p, weights), method)
    )


def test_weights_follow_their_labels_and_an_empty_row_stays_empty():
    table = pd.DataFrame({"ann": [0.2, np.nan], "bob": [0.6, np.nan]})
    for weights in ({"bob": 1, "ann": 3}, pd.Series([1, 3], ["bob", "ann"])):
        np.testing.assert_allclose(sactk.pool(table, weights=weights), [0.3, np.nan])


@pytest.fixture(scope="module")
def record():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 1, 300)
    return special.expit(x), (rng.random(300) < special.expit(1.8 * x - 0.6)).astype(int)


@pytest.mark.parametrize("intercept", [False, True])
def test_calibrate_is_a_logistic_regression_or_its_least_squares(record, intercept):
    p, outcome = record
    design = np.column_stack([special.logit(p), np.ones(300)])[:, : 1 + intercept]
    by_log = sm.Logit(outcome, design).fit(disp=False).params
    by_brier = optimize.least_squares(
        lambda values: special.expit(design @ values) - outcome, by_log, xtol=1e-14, ftol=1e-14
    ).x
    for score, expected in (("log", by_log), ("brier", by_brier)):
        fitted = sactk.calibrate(p, outcome, score, intercept)
        assert [fitted.slope, fitted.intercept] == pytest.approx([*expected, 0][:2], abs=1e-6)
        np.testing.assert_allclose(fitted(p), special.expit(design @ expected), atol=1e-6)


def test_calibrate_takes_rows_of_days_and_matches_labels(record):
    p, outcome = map(pd.Series, record)
    days = pd.DataFrame({"first": p, "second": p.mask(p.index > 99)})
    fitted = sactk.calibrate(days, outcome[::-1])
    assert fitted.slope == pytest.approx(
        sactk.calibrate([*p, *p[:100]], [*outcome, *outcome[:100]]).slope
    )
    assert fitted(days).isna().equals(days.isna()) and fitted(0.5) == 0.5


@given(
    steps=st.lists(st.integers(1, 9), min_size=1, max_size=12),
    drift=st.floats(-0.5, 1.2),
    variances=st.tuples(st.floats(0.1, 3), st.floats(0, 2), st.floats(0, 4)),
)
def test_kalman_is_the_dense_normal(steps, drift, variances):
    rng, steps = np.random.default_rng(0), np.array(steps)
    y, b, (noise, move, start) = (
        rng.normal(size=len(steps)),
        rng.normal(1, 0.5, len(steps)),
        variances,
    )

    def dense(kept):
        sds = np.full(kept.sum(), noise**0.5), drift, np.full(steps.max(), move**0.5), start**0.5
        return DenseQuestion(steps[kept], y[kept, None], b[kept], *sds)

    result = sactk.kalman(
        y, steps, disagreement=noise, volatility=move, bias=b, drift=drift, initial_variance=start
    )
    mean, covariance = dense(steps > 0).posterior()
    assert result.log_likelihood == pytest.approx(dense(steps > 0).log_likelihood())
    expected = np.column_stack([np.arange(steps.max()) + 1, mean, covariance.diagonal()])
    np.testing.assert_allclose(result.smoothed, expected, atol=1e-9)
    for step, *filtered in result.filtered[steps.min() - 1 :].itertuples(index=False):
        mean, covariance = dense(steps <= step).posterior()
        assert filtered == pytest.approx(
            [mean[step - 1, 0], covariance[step - 1, step - 1]], abs=1e-9
        )


def test_kalmans_draws_have_the_smoothers_mean_and_covariance():
    y, steps = np.array([0.3, 1.0, -0.5, 2.0]), np.array([2, 2, 3, 6])
    result = sactk.kalman(y, steps, disagreement=0.5, volatility=0.3, bias=0.8, drift=0.9)
    mean, covariance = DenseQuestion(
        steps, y[:, None], np.full(4, 0.8), np.full(4, 0.5**0.5), 0.9, np.full(6, 0.3**0.5), 1
    ).posterior()
    white = np.linalg.solve(np.linalg.cholesky(covariance), result.sample(40_000, seed=1).T - mean)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=4 / 200)
    np.testing.assert_allclose(np.cov(white), np.eye(6), atol=4 * 2**0.5 / 200)
    np.testing.assert_array_equal(result.sample(2, seed=3), result.sample(2, seed=3))


def test_metrics_have_their_published_values():
    np.testing.assert_allclose(
        metrics.brier([0.1, 0.9, 0.8, 0.2], [0, 1, 1, 0]), [0.01, 0.01, 0.04, 0.04]
    )
    assert metrics.log(0.481, 0) == pytest.approx(0.6558514)
    quantiles = [-1, 0, 1, 2, 3], [-2, 1, 2, 2, 4], [-2, 0, 3, 3, 4]
    scores = metrics.wis(quantiles, [0.1, 0.25, 0.5, 0.75, 0.9], [1, -15, 22])
    np.testing.assert_allclose(scores, [0.36, 15.34, 19.14])
    row = [0.8, 0.1, 0.1]
    assert metrics.rps(row, 2) == metrics.rps([row], [2])[0] == pytest.approx(1.45)
    assert metrics.brier([row], [2])[0] == pytest.approx((0.64 + 0.01 + 0.81) / 2)
    assert metrics.rps([0.3, 0.9], [1, 0]) == pytest.approx([0.49, 0.81])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sactk.pool([[0.2, 0.3], [55, 0.1]]), r"probabilities\[1, 0\] is 55"),
        (lambda: sactk.pool([0.2, 1], "neyman"), "no log-odds. Clip"),
        (lambda: sactk.pool([0.2], "elite"), "Choose from 'mean'"),
        (lambda: sactk.pool([0.2, 0.3], weights=[1, -1]), r"weights\[1\] is -1"),
        (lambda: sactk.pool([0.2, 0.3], weights=[1]), "one for each forecaster"),
        (lambda: sactk.pool(["high"]), "must be numbers"),
        (lambda: sactk.calibrate([0.2, 0.9], [0, 1]), "never point the wrong way"),
        (lambda: sactk.calibrate([0.2, 0.9, 0.6], [1, 0, 1]), "favour what did not happen"),
        (lambda: sactk.calibrate([0.2, 0.9], [0, 2]), r"outcomes\[1\] is 2"),
        (lambda: sactk.kalman([1], [0], disagreement=1, volatility=1), "whole numbers from 1"),
        (lambda: sactk.kalman([1], [1], disagreement=0, volatility=1), "above 0"),
        (lambda: metrics.brier([0.2, 0.3], [1]), "1 entries for 2 rows"),
        (lambda: metrics.log([[0.2, 0.3]], [1]), "must sum to 1"),
        (lambda: metrics.rps([[0.2, 0.8]], [2]), "a column from 0 to 1"),
        (lambda: metrics.wis([[1, 2]], [0.5], [1]), "2 columns for 1 levels"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sactk.SactkError, match=message):
        call()


def test_pool_and_metrics_load_no_stan_and_the_import_no_library():
    code = """if True:
        import sys, sactk
        assert "numpy" not in sys.modules
        sactk.pool([0.2, 0.4], "neyman"), sactk.metrics.brier([0.2], [1])
        assert not [name for name in sys.modules if "stanli" in name or "cmdstan" in name]
    """
    subprocess.run([sys.executable, "-c", code], check=True)
