"""A clone works whatever its line endings, and knows its version and its dependencies."""

import importlib.metadata
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from csifb_kernel import __version__
from csifb_trainer._cli.main import main
from tests.support import FROZEN, ROOT, import_extra, imports_of, run_python

DIGESTS = """
import csifb_kernel, csifb_trainer
from csifb_kernel._compute.compiler.cache import BUILD_TAG
from csifb_trainer._export.targets import find_target
print(BUILD_TAG, find_target("aarch64").build, csifb_kernel.__file__, csifb_trainer.__file__, sep="\\n")
"""


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def test_the_version_is_shown(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["--version"])
    assert (stop.value.code, capsys.readouterr().out) == (0, f"csifb {__version__}\n")
    assert __version__ == importlib.metadata.version("csifb")


def test_the_dependencies_are_what_shipped_code_imports():
    sources = *ROOT.glob("csifb_kernel/**/*.py"), *ROOT.glob("trainer/**/*.py")
    modules = {name for source in sources for name in imports_of(source)}
    packages = {module.split(".")[0] for module in modules} - {*sys.stdlib_module_names, "csifb_kernel"}
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    assert {re.split("[<>=]", line)[0].replace("scikit-learn", "sklearn") for line in listed} == packages


@pytest.mark.parametrize(("setting", "outcome"), [("", pytest.skip.Exception), ("1", ImportError)])
def test_a_missing_extra_fails_in_ci(monkeypatch, setting, outcome):
    monkeypatch.setenv("CSIFB_ALL_EXTRAS", setting)
    with pytest.raises((pytest.skip.Exception, ImportError)) as raised:
        import_extra("no_such_extra")
    assert isinstance(raised.value, outcome)


@needs("git")
def test_autocrlf_changes_no_file(tmp_path):
    def git(*arguments):
        subprocess.run(["git", "-c", "core.autocrlf=true", *arguments], cwd=tmp_path, check=True)

    sources = [ROOT / "run", ROOT / "docs/link.png", *FROZEN.iterdir()]
    files = {path.name: path.read_bytes() for path in sources} | {"like-text.feedback": b"one\r\ntwo\n"}
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    git("init", "--quiet")
    git("add", ".")
    git("checkout-index", "--all", "--prefix=clone/")
    assert [name for name in files if (tmp_path / "clone" / name).read_bytes() != files[name]] == []


def test_sources_with_crlf_are_the_same_build(tmp_path):
    for folder, package in (("csifb_kernel", "csifb_kernel"), ("trainer", "csifb_trainer")):
        shutil.copytree(ROOT / folder, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for source in (*tmp_path.rglob("*.py"), *tmp_path.rglob("*.[ch]")):
        source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    ours, theirs = (run_python(DIGESTS, cwd=folder).splitlines() for folder in (ROOT, tmp_path))
    assert all(path.startswith(str(tmp_path)) for path in theirs[2:])
    assert ours[:2] == theirs[:2]


@needs("bash")
@pytest.mark.parametrize("programs", ["bin", "Scripts"])
def test_run_finds_the_venvs_programs(tmp_path, monkeypatch, programs):
    monkeypatch.delenv("CSIFB_ALL_EXTRAS", raising=False)
    shutil.copy(ROOT / "run", tmp_path)
    (folder := tmp_path / ".venv" / programs).mkdir(parents=True)
    for name in ("pyproject.toml", ".venv/installed.toml"):  # so that it installs nothing
        (tmp_path / name).touch()
    for name in ("csifb", "python"):
        (folder / name).write_bytes(f'#!/bin/sh\necho {name} "$@"\n'.encode())
        (folder / name).chmod(0o755)
    for command, printed in (("demo", "csifb demo\n"), ("test", "python -m pytest\n")):
        assert (
            subprocess.check_output([shutil.which("bash"), tmp_path / "run", command], text=True) == printed
        )
