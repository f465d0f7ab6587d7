"""What the sampling step asks of an engine, and what it does when one fails."""

from dataclasses import replace

import numpy as np
import pytest

import sactk
from sactk.inference.sampling import nuts
from sactk.inference.sampling.engines import embedded
from sactk.inference.sampling.engines.choice import open_engine
from sactk.inference.sampling.engines.interface import SamplingFailed, flatten
from sactk.inference.sampling.tuning import SamplerSettings, first_run
from sactk.inference.sampling.warm_start.gaussians import Gaussian
from tests.builders import Pieces, simulate_from_model


@pytest.fixture
def outcomes_of_runs(monkeypatch):
    """Each run of the embedded engine: stanli's fit, or the failure."""
    outcomes, real = [], embedded.Embedded._run

    def watched(self, run):
        try:
            outcomes.append(real(self, run))
        except SamplingFailed as failure:
            outcomes.append(failure)
            raise
        return outcomes[-1]

    monkeypatch.setattr(embedded.Embedded, "_run", watched)
    return outcomes


def test_a_start_with_no_finite_density_is_replaced(outcomes_of_runs, monkeypatch):
    def with_a_vast_drift(*arguments, **options):
        run = first_run(*arguments, **options)
        run.starts[0]["question_raw"][0] = 1e6
        return run

    monkeypatch.setattr(nuts, "first_run", with_a_vast_drift)
    fit = sactk.fit([], simulate_from_model().data, seed=3, draws=10)
    assert isinstance(outcomes_of_runs[0], SamplingFailed)
    assert fit.belief()["probability"].between(0, 1).all()


def test_if_no_start_works_the_error_says_what_to_try(monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("initialization failed")

    monkeypatch.setattr(embedded.stanli.Model, "sample", refuse)
    with pytest.raises(sactk.SactkError, match=r"(?s)initialization failed.*default priors"):
        sactk.fit([], simulate_from_model().data)


def test_a_model_that_cannot_be_built_is_a_sactk_error():
    inputs = Pieces([], simulate_from_model().data).stan()[1]
    del inputs["batch_size"]
    with pytest.raises(sactk.SactkError, match=r"could not build the model.*batch_size"):
        open_engine("embedded", inputs)


@pytest.mark.parametrize(("warmup", "runs"), [(30, 1), (160, 2)])
def test_the_metric_is_kept_even_by_a_stan_that_would_adapt_it(warmup, runs, outcomes_of_runs):
    """In 160 iterations this Stan does what a mended one would do in 30."""
    engine, _, means = Pieces([], simulate_from_model().data).stan()
    guess = {name: Gaussian(mean, np.full(np.shape(mean), 0.5)) for name, mean in means.items()}
    run = first_run(guess, SamplerSettings(draws=10), np.random.default_rng(1), nearly_normal=False)
    engine.sample(replace(run, warmup=warmup), [])
    assert run.keep_metric and len(outcomes_of_runs) == runs
    np.testing.assert_array_equal(outcomes_of_runs[-1].inv_metric[0], flatten(run.variances))


def test_a_long_warm_up_adapts_the_metric(outcomes_of_runs):
    sactk.fit([], simulate_from_model().data, seed=1, warmup=150, draws=10)
    (fit,) = outcomes_of_runs
    assert not np.allclose(*fit.inv_metric[:2])
