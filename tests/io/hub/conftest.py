import shutil

import pytest

import sactk
from tests.hubs import write_hub


@pytest.fixture(scope="package")
def hub(tmp_path_factory):
    return write_hub(tmp_path_factory.mktemp("hub"))


@pytest.fixture(scope="package")
def data(hub):
    return sactk.read(hub, step="week")


@pytest.fixture
def copy(hub, tmp_path):
    return shutil.copytree(hub, tmp_path / "hub")
