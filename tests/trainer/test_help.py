"""What the commands say of themselves: their help, its examples, and the bar of a job in stages."""

import re

import pytest
import typer

from csifb_trainer._cli.examples import EXAMPLES
from csifb_trainer._cli.main import app, main
from csifb_trainer._progress import stages

COMMANDS = typer.main.get_command(app).commands


def run(arguments, capsys):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    output = capsys.readouterr()
    assert stop.value.code == 0, output.err
    return re.sub(r"\x1b\[[\d;]*m", "", output.out)


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_a_flag_shows_no_type(name, capsys):
    assert not re.search("<bool|BOOL", run([*name.split(), "--help"], capsys))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_has_examples_that_parse_and_fit_a_terminal(name, capsys):
    shown = run([name, "--help"], capsys)
    for line in EXAMPLES[name]:
        assert line in shown
        assert len(line) <= 78
        program, command, *arguments = line.split()
        assert (program, command) == ("csifb", name)
        COMMANDS[name].make_context(name, arguments)


def test_the_examples_run_in_their_order(tmp_path, monkeypatch, capsys):
    """On fewer and smaller channels. The demo and the export are slow, and have tests of their own."""
    monkeypatch.chdir(tmp_path)
    for name, lines in EXAMPLES.items():
        smaller = ["--samples", "40", "--subcarriers", "16"] if name == "simulate" else []
        for line in lines if name not in ("demo", "export") else ():
            run([*line.split()[1:], *smaller], capsys)


def test_on_a_terminal_each_stage_redraws_one_line(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with stages(2) as begin:
        begin("first")
        begin("second")
    output = capsys.readouterr()
    assert output.out == ""
    assert re.search("first[^\n]*second", output.err)
