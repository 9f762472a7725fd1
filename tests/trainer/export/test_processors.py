"""A processor that lacks the library's instructions gets a status, and runs none of them."""

import platform
import subprocess

import numpy as np
import pytest

from csifb_trainer._export import targets
from csifb_trainer._export.instructions import X86_64_V3, cpuid_masks, extensions_in
from csifb_trainer._export.targets import C_SOURCES, find_target
from csifb_trainer._export.toolchain import target_flags, zig
from tests.support import KINDS, trained
from tests.trainer.export.remote import Remote

HASWELL = set(extensions_in(X86_64_V3))
# What qemu's processors have.
PROCESSORS = {
    "qemu64": {"sse3", "cx16", "sahf"},
    "IvyBridge": HASWELL - {"avx2", "bmi", "bmi2", "fma", "lzcnt", "movbe"},
    "Haswell": HASWELL,
}
QEMU_NAMES = {"sse3": "pni", "crc32": "sse4.2", "sahf": "lahf-lm", "lzcnt": "abm", "bmi": "bmi1"}
# With no libc, which may itself fail on a processor that was never made.
CHECK = r"""
#include "processor.c"
__attribute__((force_align_arg_pointer)) void _start(void)
{
    __asm__ volatile("syscall" : : "a"(60), "D"(csifb_processor_suits() ? 0 : 40)); /* exit */
}
"""


@pytest.fixture
def x86(export):
    if export.target.architecture != "x86_64":
        pytest.skip("every 64-bit Arm runs the library")
    return export


@pytest.mark.parametrize("cpu", PROCESSORS)
def test_the_example_runs_or_names_the_cause(x86, emulator, cpu):
    program = x86.build(x86.folder / "example.c", "libcsifb.a")[-1]
    done = subprocess.run([*emulator("x86_64", cpu), program], cwd=x86.folder, capture_output=True, text=True)
    if set(x86.target.extensions) <= PROCESSORS[cpu]:
        assert done.returncode == 0, done.stderr
    else:
        assert done.returncode == 1
        assert f"lacks instructions: the library needs {x86.target.needs}." in done.stderr


def test_every_call_is_safe_on_the_oldest_processor(x86, emulator):
    model = trained(**KINDS["precoder"])
    remote = Remote([*emulator("x86_64", "qemu64"), x86.host[-1], x86.folder / "libcsifb.so"])
    for image in x86.images(model):
        assert remote.status("image_info", image, len(image), np.zeros(80, np.uint8)) == "OK"
        size = remote.value("state_bytes", image, len(image))
        state = remote.place(bytes(size))
        assert remote.status("init", state, size, image, len(image)) == "BAD_PROCESSOR"
    data, memory, size = model.to_bytes(), remote.place(bytes(1 << 20)), np.zeros(1, np.uint64)
    assert remote.status("model_info", data, len(data), np.zeros(80, np.uint8)) == "BAD_PROCESSOR"
    assert remote.status("load", memory, 1 << 20, data, len(data), 0, size) == "BAD_PROCESSOR"
    assert remote.value("load_bytes", data, len(data), 0) == 0
    entries, stream = int(np.prod(model.shape)), remote.place(bytes(1 << 16))
    h, payload, out = bytes(8 * entries), np.zeros(8, np.uint8), np.zeros(entries, np.complex64)
    calls = [
        ("decode", bytes(8), 8, 64, out, entries),
        ("decode_ranked", bytes(8), 8, 64, 1, out, entries),
        ("stream_decode", stream, bytes(8), 8, 64, 1, out, entries),
    ]
    for suffix in ("", "_i16", "_bf16"):
        calls += [
            (f"encode{suffix}", h, entries, 64, payload, 8),
            (f"encode_ranked{suffix}", h, entries, 64, 1, payload, 8),
            (f"stream_encode{suffix}", stream, h, entries, 64, 1, payload, 8),
            (f"choose_rank{suffix}", h, entries, 64, 10.0, 4, np.zeros(1, np.int32)),
            (f"predictor_update{suffix}", stream, h, entries, out),
        ]
    assert {remote.status(name, state, *arguments) for name, *arguments in calls} == {"BAD_STATE"}
    assert remote.status("stream_init", stream, 1 << 16, state, 0) == "BAD_STATE"
    assert remote.status("stream_lost", stream) == remote.status("stream_reset", stream) == "BAD_STREAM"
    assert remote.value("stream_bytes", state) == remote.value("stream_in_step", stream) % 2**32 == 0
    assert remote.status("predictor_init", stream, 1 << 16, state, 1, 1.0) == "BAD_STATE"
    assert {remote.status(f"predictor_{verb}", stream) for verb in ("skip", "reset")} == {"BAD_PREDICTOR"}
    assert remote.value("predictor_bytes", state, 1) == 0
    remote.close()


@pytest.fixture
def check(exports, emulator, tmp_path):
    """Builds the check alone for some extensions. The result tells whether it accepts a processor."""

    def build(extensions):
        (tmp_path / "check.c").write_text(CHECK)
        macros = [f"-D{name}={value}" for name, value in cpuid_masks(extensions).items()]
        flags = (
            *target_flags(find_target("x86_64")),
            "-O2",
            "-fno-stack-protector",
            "-nostdlib",
            "-DFIELD_COUNT=1",
            "-DVERSION_MARK=1",
            "-DMAX_UE_ANTENNAS=1",
        )
        zig(tmp_path, "cc", *flags, *macros, f"-I{C_SOURCES}", "check.c", "-o", "check")

        def accepts(cpu):
            done = subprocess.run([*emulator("x86_64", cpu), tmp_path / "check"], capture_output=True)
            assert done.returncode in (0, 40), done.stderr
            return done.returncode == 0

        return accepts

    return build


def test_each_extension_is_checked(check):
    accepts = check(find_target("x86_64").extensions)
    assert accepts("Haswell")
    assert [name for name in HASWELL if accepts(f"Haswell,-{QEMU_NAMES.get(name, name)}")] == []
    assert not check(["avx512f"])("Haswell")
    assert check([])("qemu64")


def test_the_system_must_save_the_wide_registers(check):
    accepts = check(["avx"])
    assert accepts("Haswell") and not accepts("Haswell,-xsave")


def test_native_uses_nothing_that_has_no_check(monkeypatch):
    monkeypatch.setattr(targets.sys, "platform", "linux")
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(targets, "host_features", lambda: "+sse2,+avx2,-fma,+avx512f,+avx512vbmi,+gfni")
    assert find_target("native").features == "+sse2,+avx2,-fma,+avx512f,-avx512vbmi,-gfni"
    assert find_target("native").needs == "an x86-64 processor with SSE2, AVX2, AVX512F"
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    assert find_target("native") == find_target("aarch64")
