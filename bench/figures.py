"""A measured figure beside its floor, as the benchmarks print it. Times are shown and never asserted."""

from bench.data import Row


def figure(
    what: str,
    value: float,
    unit: str,
    *,
    least: float | None = None,
    most: float | None = None,
    detail: str = "",
    digits: int = 2,
) -> Row:
    floor = (
        f"at least {least}{unit}"
        if least is not None
        else f"at most {most}{unit}"
        if most is not None
        else ""
    )
    missed = (least is not None and value < least) or (most is not None and value > most)
    return {
        "what": what,
        "measured": f"{value:.{digits}f}{unit}",
        "floor": f"{floor}, MISSED" if missed else floor,
        "from": detail,
    }


def is_missed(row: Row) -> bool:
    return row["floor"].endswith("MISSED")
