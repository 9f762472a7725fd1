"""Every example in the manual runs. Those for C and for Sionna are run beside their own tests."""

import contextlib
import re
import shlex
from types import SimpleNamespace

import numpy as np
import pytest

from csifb_kernel import Decoder, Encoder
from csifb_trainer import simulate, train
from csifb_trainer._cli.main import main
from csifb_trainer._evaluation.layers import singular_vectors, squared_cosines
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


@pytest.fixture(scope="module")
def nr(tmp_path_factory):
    return SimpleNamespace(**run_examples(ROOT / "docs/nr.md", tmp_path_factory.mktemp("nr")))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.stem not in ("api", "link", "nr")],
    ids=lambda page: page.stem,
)
def test_python_examples_run(page, tmp_path):
    assert run_examples(page, tmp_path).keys() - {"__builtins__"}


def test_the_example_of_eigenvectors_gets_its_layers_back_in_order(api):
    given, swapped = (squared_cosines(api.vectors[0, ::way], api.same_layers).mean(axis=1) for way in (1, -1))
    assert (given > 2 * swapped).all()


def test_steering_the_target_keeps_the_cell_within_its_budget(nr):
    assert nr.used == pytest.approx(nr.BUDGET, rel=0.03)


def test_padding_puts_the_precoders_on_the_subbands_of_nr(nr):
    assert nr.layers.shape[-1] == nr.BLOCKS
    changes = 1 + np.flatnonzero(np.diff(nr.layers).any(axis=(0, 1)))
    assert list(changes) == [block for block in range(1, nr.BLOCKS) if (nr.START + block) % nr.SUBBAND == 0]


def test_padding_is_better_than_ignoring_the_offset(nr):
    phones = nr.phones | {"snr_db": None}
    truth = singular_vectors(
        nr.padded(simulate(len(nr.users), link="downlink", seed=1, **phones)), nr.SUBBAND, 1
    )
    truth = truth.repeat(nr.SUBBAND, axis=-1)[..., nr.PAD : nr.PAD + nr.BLOCKS]
    unpadded = train(simulate(300, **nr.phones), (16, 2), 600, codec="adaptive", subband=nr.SUBBAND)

    def by_block(model, users):
        layers = Decoder(model).decode_batch(Encoder(model).encode_batch(users, 600, rank=1), 600, rank=1)
        return squared_cosines(truth, layers[..., -nr.BLOCKS :]).mean(axis=(0, 1))

    padded, ignored = by_block(nr.model, nr.padded(nr.users)), by_block(unpadded, nr.users)
    assert padded.mean() > ignored.mean() + 0.02
    assert padded[0] > padded.mean() - 0.05


@pytest.mark.parametrize("name", ["command-line", "evaluation"])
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


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in readme] == []
