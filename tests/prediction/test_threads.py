"""A stream that several threads share, as in a web server."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest


@pytest.fixture(autouse=True)
def frequent_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


def test_threads_get_what_one_thread_would(fit, tmp_path):
    def send(stream, person, date):
        question = f"q{person % 2}"
        stream.update(question, date, 0.01 * (1 + person % 7) ** 2, person, expertise=3)
        stream.interval(question)
        if person % 40 == 0:
            stream.save(tmp_path / f"{person}.sactk")

    shared, alone = fit.stream(), fit.stream()
    for date in ("2024-01-01", "2024-01-03"):
        with ThreadPoolExecutor(8) as threads:
            for sent in [threads.submit(send, shared, person, date) for person in range(80)]:
                sent.result()
        for person in range(80):
            send(alone, person, date)
    for question in ("q0", "q1"):
        assert shared.interval(question) == pytest.approx(alone.interval(question), abs=1e-9)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_a_copy_goes_its_own_way(fit, duplicate):
    stream = fit.stream()
    stream.update("q", "2024-01-01", 0.2, "a", expertise=3)
    before, other = stream.probability("q"), duplicate(stream)
    other.update("q", "2024-01-01", 0.9, "b", expertise=3)
    assert stream.probability("q") == before < other.probability("q")
