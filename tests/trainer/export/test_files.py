"""The command, and what it writes."""

import importlib.util
import re
import shutil
import subprocess

import pytest

from csifb_kernel import CsifbError, __version__, _statuses
from csifb_trainer._cli.main import main
from csifb_trainer._export import library
from csifb_trainer._export.folder import FILES
from csifb_trainer._export.image import IMAGES
from csifb_trainer._export.objects import INTERNAL
from csifb_trainer._export.targets import find_target
from tests.support import KINDS, ROOT, trained
from tests.trainer.export.remote import HEADER, STATUSES

LIBM = r"(a?(sin|cos|tan)h?|sincos|atan2|hypot|exp2?|log(2|10|1p)?|pow|sqrt|cbrt|floor|ceil|fmod|ldexp)f?"
WARNINGS = "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"


def run(*command, cwd=None, status=0):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == status, done.stderr
    return done.stderr if status else done.stdout


def similarity(output):
    return float(re.search(r"cosine similarity (\S+)", output)[1])


@pytest.fixture
def csifb(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds cell.csifb, and return its messages."""
    monkeypatch.chdir(tmp_path)
    trained(**KINDS["adaptive"]).save("cell.csifb")

    def run_command(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        messages = capsys.readouterr().err
        assert stop.value.code == status, messages
        return messages

    return run_command


def test_the_example_runs(export, tmp_path):
    example = export.build(export.folder / "example.c", "libcsifb.a")
    assert similarity(run(*example, cwd=export.folder)) > 0.95
    assert "cannot read it" in run(*example, cwd=tmp_path, status=1)
    assert "no image" in run(*example, "csifb.h", "csifb.h", cwd=export.folder, status=1)


def test_the_manual_leads_from_a_model_to_a_program(exports, csifb, tool, tmp_path):
    page = (ROOT / "docs/c-library.md").read_text(encoding="utf-8")
    export, build, example = re.search(r"```sh\n(.*?)\n```", page, re.DOTALL)[1].splitlines()
    assert f"The library needs {find_target('native').needs}" in csifb(export.removeprefix("csifb "))
    assert f'#define CSIFB_VERSION "{__version__}"' in (tmp_path / "radio/csifb.h").read_text()
    assert sorted(path.name for path in (tmp_path / "radio").iterdir()) == sorted(FILES)
    run(tool("cc"), *build.split()[1:])
    assert similarity(run(*example.split())) > 0.95

    pages = page + (ROOT / "docs/delivery.md").read_text(encoding="utf-8")
    snippets = "\n".join(re.findall(r"```c\n(.*?)```", pages, re.DOTALL))
    (tmp_path / "snippets.c").write_text(snippets)
    run("cc", "-std=c11", *WARNINGS, "-Iradio", "-c", "snippets.c")

    trained(**KINDS["pca"]).save("cell.csifb")  # a new model, and the same program
    assert "warning" not in csifb("export cell.csifb -o radio --tables-only")
    assert trained(**KINDS["pca"]).fingerprint in run(*example.split())
    assert "will refuse" in csifb(
        f"export cell.csifb -o radio --tables-only --target {other_target(exports)}"
    )
    assert "another csifb version or target" in run(*example.split(), status=1)


def other_target(exports):
    return "x86_64" if exports("native").target.architecture == "aarch64" else "aarch64"


@pytest.mark.parametrize("language", [("cc", "-std=c99"), ("c++", "-xc++", "-std=c++11")], ids=["C99", "C++"])
def test_the_header_and_the_shared_library_serve(exports, tool, tmp_path, language):
    folder, (compiler, *flags) = exports("native").folder, language
    linking = "-L.", "-lcsifb", "-lm", f"-Wl,-rpath,{folder}"
    run(tool(compiler), *flags, *WARNINGS, "example.c", *linking, "-o", tmp_path / "example", cwd=folder)
    assert similarity(run(tmp_path / "example", cwd=folder)) > 0.95


def test_the_libraries_need_and_show_nothing_more(export, tool):
    def symbols(library, flag):
        """Pairs of a section and a name."""
        table = run(tool("readelf"), "--wide", flag, export.folder / library)
        return re.findall(r"(?:GLOBAL|WEAK) +\w+ +(\w+) (\w+)", table)

    shared, static = symbols("libcsifb.so", "--dyn-syms"), symbols("libcsifb.a", "--syms")
    assert {name for section, name in shared if section != "UND"} == set(re.findall(r"(csifb_\w+)\(", HEADER))
    for section, name in shared + static:
        allowed = rf"csifb_\w+|mem(set|cpy|move|cmp)|{LIBM}" if section == "UND" else r"csifb_\w+"
        assert re.fullmatch(allowed, name)
    sections = run("readelf", "--wide", "--sections", export.folder / "libcsifb.a")
    flags = re.findall(r"\] \.\S+ +\w+ +\w+ \w+ (?!0+ )\w+ \w\w +([A-Z]+) ", sections)  # of those not empty
    assert "AX" in flags and not any("W" in flag for flag in flags)


def test_statuses_are_those_of_the_kernels():
    kernel_statuses = {number: name for number, name in STATUSES.items() if number < 32}
    assert all(getattr(_statuses, name) == number for number, name in kernel_statuses.items())
    assert STATUSES[INTERNAL] == "INTERNAL"


def test_only_its_own_files_are_replaced(exports, csifb, tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    (folder / "libcsifb.a").write_text("old")
    (folder / "example.c").write_text("mine")
    (folder / "notes").write_text("mine")
    trained(**KINDS["precoder"]).save("cell.csifb")
    assert "example.c is not csifb's example" in csifb("export cell.csifb -o out")
    assert (folder / "example.c").read_text() == (folder / "notes").read_text() == "mine"
    for name in set(FILES) - {"example.c"}:  # the same model gives the same bytes
        assert (folder / name).read_bytes() == (exports("native").folder / name).read_bytes()

    before = (folder / "encoder.tables").read_bytes()
    trained(**KINDS["pca"]).save("cell.csifb")
    (folder / "decoder.tables").unlink()
    (folder / "decoder.tables").symlink_to("notes")
    assert "is a link" in csifb("export cell.csifb -o out", status=1)
    assert (folder / "notes").read_text() == "mine" and (folder / "encoder.tables").read_bytes() == before


def test_bad_requests_name_their_remedy(csifb, tmp_path):
    assert "use native, x86_64 or aarch64" in csifb("export cell.csifb -o out --target riscv", status=1)
    assert "check the path" in csifb("export missing -o out", status=1)
    assert "cannot make the folder" in csifb("export cell.csifb -o cell.csifb --tables-only", status=1)
    assert "name the model" in csifb("export -o out --tables-only", status=1)
    shutil.copy("cell.csifb", "encoder.tables")
    assert "would replace the model" in csifb("export encoder.tables -o .", status=1)
    assert not (tmp_path / "out").exists()


def test_a_numba_that_cannot_build_the_library_is_named(monkeypatch):
    assert library.shortcuts_fit()
    with monkeypatch.context() as patch:
        patch.setattr("csifb_trainer._export.objects.binding", object())
        with pytest.raises(CsifbError, match=r"cannot build the library with Numba .*no attribute"):
            library._compile("decoder", find_target("aarch64"))
    monkeypatch.setattr(library, "shortcuts_fit", lambda: False)
    with pytest.raises(CsifbError, match="install an older Numba"):
        library._compile("decoder", find_target("aarch64"))


def test_tables_take_no_compiler(csifb, tmp_path, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "ziglang" else find_spec(name)
    )
    assert "csifb[export]" in csifb("export cell.csifb -o out", status=1)
    csifb("export cell.csifb -o out --tables-only --target x86_64")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == sorted(IMAGES)


def test_the_example_receives_models_and_hands_over(export, tmp_path):
    paths = [tmp_path / f"{kind}.csifb" for kind in KINDS]
    for path in paths:
        trained(**KINDS[path.stem]).save(path)
    example = export.build(export.folder / "example.c", "libcsifb.a")
    _, *cells = run(*example, *paths).split("model ")
    for cell, kind in zip(cells, KINDS, strict=True):
        assert cell.startswith(trained(**KINDS[kind]).fingerprint)
        assert min(map(similarity, cell.splitlines()[1:])) > 0.95
    paths[1].write_bytes(paths[1].read_bytes()[:-1])
    assert "damaged" in run(*example, *paths, status=1)


@pytest.mark.parametrize("route", ["csifb::csifb", "csifb::shared", "pkg-config"])
def test_a_library_without_a_model_is_found_after_a_move(exports, csifb, tool, tmp_path, monkeypatch, route):
    csifb("export -o built")
    folder = (tmp_path / "built").rename(tmp_path / "radio")
    assert {path.name for path in folder.iterdir()} == set(FILES) - set(IMAGES)
    (folder / "example.c").rename("ue.c")
    if route == "pkg-config":
        monkeypatch.setenv("PKG_CONFIG_PATH", str(folder))
        assert run(tool("pkg-config"), "--modversion", "csifb").strip() == __version__
        run(tool("cc"), "ue.c", *run("pkg-config", "--cflags", "--libs", "csifb").split(), "-o", "ue")
    else:
        page = (ROOT / "docs/c-library.md").read_text(encoding="utf-8")
        project = re.search(r"```cmake\n(.*?)```", page, re.DOTALL)[1].replace("csifb::csifb", f"{route} m")
        (tmp_path / "CMakeLists.txt").write_text(project)
        run(tool("cmake"), ".", f"-DCMAKE_PREFIX_PATH={folder}")
        run("cmake", "--build", ".")
    assert similarity(run("./ue", "cell.csifb")) > 0.95
