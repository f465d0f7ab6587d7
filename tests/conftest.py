import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from threadpoolctl import threadpool_limits

import sactk
from tests.builders import RICH, simulate_from_model

os.environ.setdefault("MPLBACKEND", "agg")
# The workers fill the cores, so the threads of BLAS would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)
settings.register_profile(
    "quick", max_examples=15, derandomize=True, deadline=None, database=None,
    suppress_health_check=list(HealthCheck), phases=set(Phase) - {Phase.explain},
)  # fmt: skip
settings.load_profile("quick")


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold a timestamp, and the workers must all collect the same names."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_finish():
    gc.freeze()  # spares each collection a walk through all the libraries


@pytest.fixture(scope="session")
def shared_data():
    if "SACTK_DATA" not in os.environ:
        pytest.skip("SACTK_DATA does not name the folder of public forecasts")
    return Path(os.environ["SACTK_DATA"])


@pytest.fixture(scope="session")
def simulation():
    return sactk.simulate(40, crowd=0.06, seed=3)


@pytest.fixture(scope="session")
def fit(simulation):
    return sactk.fit("bias ~ expertise", simulation.data, seed=1)


@pytest.fixture(scope="session")
def numeric_simulation():
    return sactk.simulate_numeric(40, forecasters=30, steps=4, noise_spread=0.5, seed=1)


@pytest.fixture(scope="session")
def numeric_fit(numeric_simulation):
    return sactk.fit("bias ~ group", numeric_simulation.data, method="auto", seed=1, quick=True)


@pytest.fixture(scope="session")
def new_data():
    return sactk.simulate(5, crowd=0.03, open_share=0.4, seed=4).data


@pytest.fixture(scope="session")
def mixed():
    """Yes/no and many-option questions, with every column that the formulas can use."""
    return simulate_from_model(questions=30, options=(2, 3, 2, 4), forecaster_sd=0.3, seed=5).data


@pytest.fixture(scope="session")
def rich_fit(mixed):
    """Every extension at once."""
    return sactk.fit(RICH, mixed, method="auto", seed=1, quick=True)
