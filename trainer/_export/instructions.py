"""The extensions of x86-64 that a library may use: those that `csifb_init` can check for."""

# Every x86-64 processor has the first six. The others are no instructions, but LLVM lists them.
_BASELINE = ("cmov", "cx8", "fxsr", "mmx", "sse", "sse2", "64bit", "evex512")

# LLVM's name: the word of CPUID as c/processor.c names it, and the bit as <cpuid.h> does.
_LEVEL_3 = {
    "sse3": ("BASIC", "SSE3"),
    "ssse3": ("BASIC", "SSSE3"),
    "sse4.1": ("BASIC", "SSE4_1"),
    "sse4.2": ("BASIC", "SSE4_2"),
    "crc32": ("BASIC", "SSE4_2"),
    "popcnt": ("BASIC", "POPCNT"),
    "cx16": ("BASIC", "CMPXCHG16B"),
    "sahf": ("EXTENDED", "LAHF_LM"),
    "xsave": ("BASIC", "XSAVE"),
    "avx": ("BASIC", "AVX"),
    "f16c": ("BASIC", "F16C"),
    "movbe": ("BASIC", "MOVBE"),
    "lzcnt": ("EXTENDED", "LZCNT"),
    "bmi": ("STRUCTURED", "BMI"),
    "bmi2": ("STRUCTURED", "BMI2"),
    "fma": ("BASIC", "FMA"),
    "avx2": ("STRUCTURED", "AVX2"),
}
_AVX512 = {f"avx512{part}": ("STRUCTURED", f"AVX512{part.upper()}") for part in ("f", "cd", "bw", "dq", "vl")}
_CHECKED = _LEVEL_3 | _AVX512

X86_64_V3 = ",".join(f"+{name}" for name in _LEVEL_3)


def only_checked(features: str) -> str:
    """LLVM's list of features, with every one turned off that has no check."""
    allowed = (*_BASELINE, *_CHECKED)
    return ",".join(item if item[1:] in allowed else f"-{item[1:]}" for item in features.split(","))


def extensions_in(features: str) -> list[str]:
    return [name for name in _CHECKED if f"+{name}" in features.split(",")]


def cpuid_masks(extensions: list[str]) -> dict[str, str]:
    """The bits that each word must have, as C expressions by the name of their macro."""
    masks = dict.fromkeys(("NEEDS_BASIC", "NEEDS_STRUCTURED", "NEEDS_EXTENDED"), "0")
    for word, bit in map(_CHECKED.__getitem__, extensions):
        masks[f"NEEDS_{word}"] += f"|bit_{bit}"
    return masks
