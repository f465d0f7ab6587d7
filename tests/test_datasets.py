"""`datasets.load`, against a local server with made-up files."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

import sactk
from sactk import SactkError
from sactk.datasets import catalogue, loading

SHEET = (
    b"VALID_DATE,A,B,rlz.C1\n2016-01-01,0.2,NA,1\n2016-01-02,0.4,-0.01,0\n2016-01-03,0.1,0.3,0\n"
)
PATH, FLARES = "data/SF.FC.C1.csv", catalogue.CATALOGUE["flares"]


@pytest.fixture
def server(tmp_path, monkeypatch):
    served = tmp_path / "served" / FLARES.repository / FLARES.commit / PATH
    served.parent.mkdir(parents=True)
    served.write_bytes(SHEET)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(loading, "HOST", f"http://127.0.0.1:{running.server_port}")
        monkeypatch.setattr(
            loading, "checksums", lambda _: {PATH: hashlib.sha256(SHEET).hexdigest()}
        )
        monkeypatch.setenv("SACTK_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("SACTK_DATA", raising=False)
        running.file = served
        yield running
        running.shutdown()


def test_a_set_is_downloaded_converted_credited_and_kept(server):
    data = sactk.datasets.load("flares")
    assert data.forecasts["probability"].tolist() == [0.2, 0.4, 0.1, 0.3]
    assert data.questions["outcome"].tolist() == [1, 0, 0]
    assert "Leka et al." in data.notes[-1] and "CC0" in data.notes[-1]
    server.file.unlink()
    pd.testing.assert_frame_equal(sactk.datasets.load("flares").forecasts, data.forecasts)


def test_a_changed_file_is_refused(server):
    server.file.write_bytes(SHEET.replace(b"0.2", b"0.9"))
    with pytest.raises(SactkError, match="does not have the expected hash"):
        sactk.datasets.load("flares")


def test_without_a_network_the_message_can_be_followed(server, tmp_path):
    server.shutdown()
    server.server_close()
    folder = tmp_path / "cache/datasets" / f"flares-{FLARES.commit[:7]}"
    with pytest.raises(SactkError) as raised:
        sactk.datasets.load("flares")
    assert str(folder) in str(raised.value) and f"{FLARES.commit}/{PATH}" in str(raised.value)
    (folder / "SF.FC.C1.csv").write_bytes(SHEET)
    assert len(sactk.datasets.load("flares").forecasts) == 4


def test_tables_at_hand_are_used_before_any_download(server, tmp_path, monkeypatch):
    (folder := tmp_path / "own/flares").mkdir(parents=True)
    (folder / "forecasts.csv").write_text("question,forecaster,probability\nq,A,0.7\n")
    (folder / "questions.csv").write_text("question,outcome\nq,1\n")
    monkeypatch.setenv("SACTK_DATA", str(folder.parent))
    assert sactk.datasets.load("flares").forecasts["probability"].tolist() == [0.7]


def test_an_unknown_name_gets_the_list():
    with pytest.raises(SactkError, match=r"acx-education.*spf-us"):
        sactk.datasets.load("gjp")
