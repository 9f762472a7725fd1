"""`./run bench`, with a name and without."""

import re

import pytest

from bench.__main__ import benchmarks, run
from tests.support import ROOT, import_extra

NAMES = [path.stem for path in benchmarks()]
MANUAL = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))


def test_the_list_has_a_line_for_each(capsys):
    run()
    assert re.findall(r"^  (\w+) +\S", capsys.readouterr().out, re.MULTILINE) == NAMES
    assert len(set(NAMES)) == len(NAMES)


@pytest.mark.parametrize("name", sorted({*NAMES, *re.findall(r"\./run bench ([a-z_0-9]+)", MANUAL)}))
def test_each_takes_the_options_that_the_manual_gives_it(name, capsys):
    if name == "neural":
        import_extra("torch")
    with pytest.raises(SystemExit) as stop:
        run(name, "--help")
    assert stop.value.code == 0
    options = re.findall(r"--[\w-]+", " ".join(re.findall(rf"\./run bench {name} ([^`\n]*)", MANUAL)))
    assert set(options) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


def test_a_wrong_name_or_a_missing_set_names_its_remedy(tmp_path):
    with pytest.raises(SystemExit, match="run bench lists them"):
        run("probes")
    with pytest.raises(SystemExit, match="leave out --sets"):
        run("ranks", "--sets", str(tmp_path))
