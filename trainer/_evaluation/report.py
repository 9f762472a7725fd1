"""One self-contained HTML page of an evaluation, with CSV and SVG files beside it."""

import base64
import csv
import io
from collections.abc import Iterable, Sequence
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any

from csifb_kernel import CsifbError, Model
from csifb_kernel._format.disk import check_target, make_folder, replacing

from .charts import build_charts, examples
from .curves import BER_SNR_DB, RATE_SNR_DB, THROUGHPUT_SNR_DB, Row
from .description import BY_NEED, MATCHING, tabulate
from .drawing import Chart, draw_channel, to_png, to_svg
from .lineup import Lineup, name_of
from .scores import Evaluation

PAGE_NAME = "index.html"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
p, figcaption { overflow-wrap: anywhere; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .9rem; text-align: right; }
td { white-space: nowrap; } tbody { border-top: 1px solid #d0d7de; }
tr > :first-child { position: sticky; left: 0; background: white; }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(21rem, 100%), 1fr)); gap: 1rem; }
figure { margin: 1rem 0 0; } figcaption { font-weight: 600; } figcaption a { font: 13px system-ui; }
img { width: 100%; } dt { font-weight: 600; }
@media (max-width: 40rem) { table { font-size: 13px; } th, td { padding: .2rem .3rem; } }
"""
_DEFINITIONS = {
    "NMSE": "Squared error over the energy of the true channel, which has a mean entry power of 1. "
    "The mean or median over channels is taken before the logarithm.",
    "Aligned NMSE": "The NMSE after each decoded channel is given the common phase and the timing that suit "
    "it best. It is shown where those make up much of the NMSE.",
    "rho": "The cosine between the true and the decoded column, averaged over subcarriers.",
    "SGCS": "The squared cosine between each reported layer and the true singular vector of the same order, "
    "averaged over layers and subbands.",
    "BER": "Uncoded BPSK to one user on the beam along the decoded channel; "
    f"in the table at {BER_SNR_DB} dB.",
    "Sum rate": "Zero-forcing with water-filling on the decoded channels of random users, with the real "
    f"interference counted, in bit/s/Hz; in the table at {RATE_SNR_DB} dB.",
    "Throughput": f"One user at {THROUGHPUT_SNR_DB} dB, with equal power on each subband's layers and an "
    "MMSE receiver, in bit/s/Hz.",
}


def _as_text(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def to_csv(headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([headings, *(map(_as_text, row) for row in rows)])
    return text.getvalue().encode(errors="replace")


def _chart_csv(chart: Chart) -> bytes:
    points = (
        (chart.label_of(one), *point) for one in chart.series for point in zip(one.x, one.y, strict=True)
    )
    return to_csv(["series", chart.x_label, chart.y_label], points)


def _table_csv(rows: list[Row]) -> bytes:
    """Each layer's SGCS gets a column."""
    layers = range(len(rows[0].get("sgcs_by_layer", ())))
    keys = [key for key in rows[0] if key != "sgcs_by_layer"]
    cells = ([*map(row.get, keys), *(row.get("sgcs_by_layer") or [None for _ in layers])] for row in rows)
    return to_csv([*keys, *(f"sgcs_layer_{layer + 1}" for layer in layers)], cells)


def _links(name: str, *kinds: str) -> str:
    return " ".join(f'<a href="{name}.{kind}">{kind.upper()}</a>' for kind in kinds)


def _figure(image: bytes, media_type: str, title: str, links: str = "") -> str:
    source = f"data:image/{media_type};base64,{base64.b64encode(image).decode()}"
    caption = f"<figcaption>{escape(title)} {links}</figcaption>"
    return f'<figure>{caption}<img alt="{escape(title)}" src="{source}"></figure>'


def _rows(tag: str, rows: Iterable[list[str]]) -> str:
    return "".join(f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>" for row in rows)


def _table(rows: list[Row], name: str) -> str:
    """Rows that start alike are ruled off as a group."""
    headings, cells = tabulate(rows)
    groups = (f"<tbody>{_rows('td', group)}</tbody>" for _, group in groupby(cells, lambda row: row[0]))
    table = f"<table><thead>{_rows('th', [headings])}</thead>{''.join(groups)}</table>"
    return f'<div class="scroll" tabindex="0">{table}</div><p>{_links(name, "csv")}</p>'


def _setting(lineup: Lineup, protocol: Row) -> str:
    """The conditions in words."""
    noise = "no added noise" if protocol["snr_db"] is None else "estimation noise at {snr_db:g} dB"
    codec = f"The {lineup.own.codec} codec" if isinstance(lineup.own, Model) else "Feedback"
    panel = "a panel of {} x {}".format(*lineup.array) if lineup.array else f"{lineup.shape[0]} antennas"
    sentences = {
        f"{codec} for {panel} and {lineup.shape[1]} subcarriers, on {{samples}} channels with {noise}.": True,
        "A subband is {subband} subcarriers, and the sum rate is for {users} users.": True,
        "Users' SNRs spread by up to {snr_spread_db:g} dB either way.": protocol["snr_spread_db"],
        "Each report is early or late by up to {timing_offset:g} samples.": protocol["timing_offset"],
        "Each antenna has an unknown phase, from seed {phase_seed}.": protocol["phase_seed"] is not None,
        "The UE predicts its channel, with --ahead {ahead}.": protocol["ahead"] is not None,
        "Each report is as short as an error of {max_error:g} allows, and its bits are a limit.": (
            "max_error" in protocol
        ),
        "Reports are sent as streams.": protocol["stream"],
        "One in {refresh} is an intra report.": protocol["refresh"],
        f"{100 * protocol['loss']:g}% of reports are lost.": protocol["loss"],
        "The UE never learns of a loss.": protocol["unacknowledged"],
        "The UE learns of it before its next report.": (
            protocol["loss"] and protocol["stream"] and not protocol["unacknowledged"]
        ),
    }
    return " ".join(sentence.format(**protocol) for sentence, holds in sentences.items() if holds)


def _build_report(evaluation: Evaluation, name: str, source: str) -> dict[str, bytes]:
    """The report's files by name. `name` is the model's and `source` the channels'."""
    table, needs, matches = evaluation.table(name), evaluation.needs(), evaluation.matches(name)
    lineup = evaluation.lineup
    named = evaluation.named(name if matches or needs else name_of(lineup.own))
    files: dict[str, bytes] = {}
    figures = []
    for chart in build_charts(evaluation, named):
        forms = {"csv": _chart_csv(chart), "svg": to_svg(chart.draw())}
        files |= {f"{chart.name}.{kind}": data for kind, data in forms.items()}
        figures.append(_figure(forms["svg"], "svg+xml", chart.title, _links(chart.name, *forms)))
    channels = (
        _figure(to_png(draw_channel(h, lineup.array or (len(h), 1))), "png", title)
        for title, h in examples(evaluation, named)
    )
    setting = f"{name} on {source}. {_setting(lineup, evaluation.protocol)}"
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>csifb evaluation</title>',
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}</style>',
        "<h1>csifb evaluation</h1>",
        *(f"<p>{escape(text)}</p>" for text in (setting, *evaluation.notes)),
        _table(table, "results"),
        *([f"<h2>Lengths by need</h2><p>{BY_NEED}</p>{_table(needs, 'by_need')}"] if needs else []),
        f"<h2>Bits for the same quality</h2><p>{MATCHING}</p>{_table(matches, 'same_quality')}"
        if matches
        else "",
        f'<h2>Charts</h2><div class="charts">{"".join(figures)}</div>',
        f'<h2>One channel, true and decoded</h2><div class="charts">{"".join(channels)}</div>',
        "<h2>Definitions</h2><dl>",
        *(f"<dt>{term}</dt><dd>{meaning}</dd>" for term, meaning in _DEFINITIONS.items()),
        "</dl></html>",
    ]
    return {
        "results.csv": _table_csv(table),
        **({"by_need.csv": _table_csv(needs)} if needs else {}),
        **({"same_quality.csv": _table_csv(matches)} if matches else {}),
        **files,
        PAGE_NAME: "\n".join(page).encode(errors="replace"),
    }


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    make_folder(folder)
    for name, data in files.items():
        with replacing(folder / name) as file:
            file.write(data)


def write_report(
    folder: Path, evaluation: Evaluation, name: str, source: str, inputs: Sequence[Path]
) -> Path:
    """Returns the page. Nothing is written if a file cannot be, or is one of the `inputs`."""
    files = _build_report(evaluation, name, source)
    for output in (folder / file for file in files):
        check_target(output)
        for path in inputs:
            if output.exists() and path.exists() and output.samefile(path):
                raise CsifbError(f"the output {output} is the input {path}: choose another folder")
    write_files(folder, files)
    return folder / PAGE_NAME
