import re

import pytest

from csifb_kernel import CsifbError
from csifb_trainer import read_channels
from tests.trainer.saving import SHAPE


@pytest.fixture
def read(tmp_path):
    """Save under a misleading name, and read."""

    def save_and_read(save, **options):
        save(tmp_path / "channels.DAT")
        return read_channels(tmp_path / "channels.DAT", **{"shape": SHAPE} | options)

    return save_and_read


@pytest.fixture
def obey(read):
    """Expect a refusal, and read again with the first option that it names."""

    def read_as_told(save, cause, **options):
        with pytest.raises(CsifbError, match=cause) as refusal:
            read(save, **options)
        flag, value = re.search(r"(?:add|use) --([\w-]+) ([\w.,=+-]*\w)", str(refusal.value)).groups()
        return read(save, **options, **{flag.replace("-", "_"): value})

    return read_as_told
