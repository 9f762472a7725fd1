"""Public names that import their module on first use, so that nobody waits for the others."""

import importlib
from collections.abc import Callable
from typing import Any


def lazy_names(
    package: dict[str, Any], modules: dict[str, list[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for the package with these globals."""
    homes = {name: module for module, names in modules.items() for name in names}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")
        package[name] = getattr(importlib.import_module(homes[name], package["__name__"]), name)
        return package[name]

    return find, lambda: sorted({*package, *homes})
