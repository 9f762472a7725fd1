# ruff: noqa: F811 - two fixtures are imported
import shutil

import pytest

from tests.exports import emulator_for, export, exports, need  # noqa: F401
from tests.trainer.export.remote import Remote, Side


@pytest.fixture(scope="session")
def tool():
    def find(name):
        need(shutil.which(name), f"{name} is not installed")
        return name

    return find


@pytest.fixture(scope="session")
def emulator():
    return emulator_for


@pytest.fixture
def remote(export):
    remote = Remote([*export.host, export.folder / "libcsifb.so"])
    yield remote
    remote.close()


@pytest.fixture
def sides(export, remote):
    """A model's encoder and decoder in C."""
    return lambda model: [Side(remote, image, model.shape) for image in export.images(model)]
