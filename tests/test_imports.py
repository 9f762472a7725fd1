"""The packages' tests stand without the benchmarks, and the kernel's without the exporter."""

from tests.support import ROOT, imports_of

TESTS = ROOT / "tests"


def importers(sources, *packages):
    prefixes = tuple(f"{package}." for package in packages)
    return [path for path in sources if any(f"{name}.".startswith(prefixes) for name in imports_of(path))]


def test_only_the_benchmarks_tests_import_them():
    assert {path.parent for path in importers(TESTS.rglob("*.py"), "bench")} == {TESTS / "bench"}


def test_kernel_tests_take_nothing_from_the_exporter():
    sources = [*TESTS.glob("kernel/*.py"), TESTS / "conftest.py", TESTS / "support.py"]
    assert importers(sources, "csifb_trainer._export", "tests.c_programs", "tests.exports") == []
