"""Options and the closing table of the pytest-benchmark suite."""

import pytest

from bench.shared.cells import add_channel_options, load_cell
from csifb_trainer._evaluation.description import tabulate

FIGURES = pytest.StashKey[list[dict[str, str]]]()


def pytest_addoption(parser):
    add_channel_options(parser.addoption)


@pytest.fixture(scope="session")
def cell(pytestconfig):
    return load_cell(pytestconfig.option)


@pytest.fixture(scope="session")
def record(pytestconfig):
    """Note figures for the closing table. Times are shown there and never asserted."""
    figures = pytestconfig.stash.setdefault(FIGURES, [])
    return figures.extend


def pytest_terminal_summary(terminalreporter, config):
    if figures := config.stash.get(FIGURES, None):
        terminalreporter.section("targets")
        headings, cells = tabulate(figures)
        for what, measured, floor, source in (headings, *cells):
            terminalreporter.write_line(f"{what:56}{measured:>10}  {floor:26}{source}")
