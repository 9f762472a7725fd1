"""What reaches the terminal: our own messages, with names as plain text."""

import warnings

import numpy as np
import pytest

from csifb_trainer._cli.main import main
from csifb_trainer._files import reader
from tests.support import run_python
from tests.trainer.saving import H

NAME, SHOWN = "é\x1b[2J\nerror", r"é\x1b[2J\nerror"


@pytest.fixture
def messages(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit):
            main(arguments)
        return capsys.readouterr().err

    return run


def test_names_stay_text(messages):
    np.savez("h.npz", **{NAME: H, "other": H})
    for arguments in (
        ("simulate", "--samples", "1", "-o", f"{NAME}.npy"),
        ("inspect", NAME),
        ("train", "h.npz", "-o", "model", "--array", "4x2"),
    ):
        assert SHOWN in messages(*arguments).splitlines()[-1]
    assert "\x1b[2J" not in messages("inspect", "model", NAME)


def test_only_our_warnings_are_shown(messages, monkeypatch):
    def as_a_library(*arguments):
        warnings.warn("a library's remark", stacklevel=2)
        return usable_rows(*arguments)

    usable_rows = reader.usable_rows
    monkeypatch.setattr(reader, "usable_rows", as_a_library)
    np.save("h.npy", np.concatenate([H, 0 * H]))
    lines = messages("train", "h.npy", "-o", "model", "--array", "4x2", "--skip-bad", "--codec", "none")
    assert "warning: skipped 6 channels" in lines
    assert "remark" not in lines


def test_libraries_logs_are_not_shown():
    code = """
import contextlib, logging, sys
from csifb_trainer._cli.main import main
sys.stderr = sys.stdout
with contextlib.suppress(SystemExit):
    main(["--help"])
logging.getLogger("matplotlib").warning("building the font cache")
"""
    assert "font cache" not in run_python(code)


def test_training_asks_before_it_takes_a_matrix_for_one_channel(messages):
    np.save("h.npy", H[..., 0].T)
    assert "add --axes sample,antenna or antenna,sample" in messages(
        "train", "h.npy", "-o", "m", "--array", "4x2"
    )
