"""Every example in the manual runs. Those for C and for Sionna are run beside their own tests."""

import contextlib
import re
import shlex
from types import SimpleNamespace

import numpy as np
import pytest

from csifb_trainer._cli.main import main
from csifb_trainer._evaluation.layers import leading_layers, squared_cosines, throughput
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def run_examples(page, folder):
    names = {}
    with contextlib.chdir(folder):
        exec("\n".join(blocks(page, "python")), names)
    return names


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    return SimpleNamespace(**run_examples(ROOT / "docs/api.md", tmp_path_factory.mktemp("api")))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.stem not in ("api", "link")],
    ids=lambda page: page.stem,
)
def test_python_examples_run(page, tmp_path):
    assert len(run_examples(page, tmp_path)) > 2


def test_the_example_of_eigenvectors_gets_its_layers_back_in_order(api):
    given, swapped = (squared_cosines(api.vectors[0, ::way], api.same_layers).mean(axis=1) for way in (1, -1))
    assert (given > 2 * swapped).all()


def test_the_worked_report_describes_what_the_base_station_decodes(api):
    api.predictor.reset()
    api.sender.reset()
    predictor, receiver = api.Predictor(api.cell, ue_antennas=4), api.bs.stream()
    for estimate in api.reports:
        rank, payload, sinr_db, sgcs = api.report(estimate)
        h, layers = predictor.update(estimate)[None], receiver.decode(payload, api.BITS, rank=rank)[None]
        rate = throughput(h / np.sqrt(np.mean(np.abs(h) ** 2)), layers, api.SNR_DB)[0]
        assert sinr_db.shape == (13, rank)
        assert np.log2(1 + 10 ** (sinr_db / 10)).sum(axis=1).mean() == pytest.approx(rate, rel=1e-4)
        cosines = squared_cosines(leading_layers(h, 4, rank), layers[..., ::4])
        assert sgcs == pytest.approx(cosines.mean(), abs=1e-3)


@pytest.mark.parametrize("name", ["command-line", "evaluation", "prediction"])
def test_commands_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(ROOT / "docs" / f"{name}.md", "sh")).splitlines():
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line, comments=True)[1:])
        assert stop.value.code == 0, capsys.readouterr().err


def test_the_readme_has_the_c_commands_that_are_tested():
    assert blocks(ROOT / "docs/c-library.md", "sh")[0] in blocks(ROOT / "README.md", "sh")


def test_the_block_diagrams_name_files_and_kernels_that_exist():
    page = (ROOT / "docs/development.md").read_text(encoding="utf-8")
    sources = [
        path for folder in ("csifb_kernel", "trainer", "tests") for path in (ROOT / folder).rglob("*.py")
    ]
    for name in re.findall(r"[\w/]+\.py\b", page):
        assert any(path.as_posix().endswith(f"/{name}") for path in sources), name
    members = re.findall(r"`([a-z][a-z_0-9]*)\.(?!py`|toml`)(\w+)`", page)
    assert members
    for module, name in members:
        code = "".join(path.read_text(encoding="utf-8") for path in sources if path.stem == module)
        assert re.search(rf"(def|class) {name}\b", code), f"{module}.{name}"


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"
