"""index.html: the survey at a glance, the doubtful first. It needs nothing but its own folder."""

import math
from collections import Counter
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple
from urllib.parse import quote

from gpumci._files.writing import whole_file
from gpumci._survey.columns import describe
from gpumci._survey.entries import BOUNDS, Entries, Entry
from gpumci._survey.folder import PAGE_NAME, Folder

STATUSES = ("failed", "poor_fit", "not_converged", "ok")  # worst first
_UNITS = {"cm-2": " (cm⁻²)", "kpc": " (kpc)", "km/s": " (km/s)", "cm-3": " (cm⁻³)"}
_LIMITS = ("upper_limit", "lower_limit")
_NOTED = ("fixed", "prior_led", "two_peaks", "saturated", "misfit", "stuck")
_ROWS_MARK = "\0"


class Layout(NamedTuple):
    """The defaults are those of fits to spectra."""

    misfit: str = "chi2_per_pixel"  # the entries' key, by which rows of one status are ordered
    misfit_label: str = "χ² per pixel"
    plot_label: str | None = "Velocity plot"  # None if there are no plots
    quantities: tuple[str, ...] = ("N_HI", "Z_metals", "N_H", "U_weighted", "L_kpc", "sigma_v")


_OF_SPECTRA = Layout()


def status_counts(entries: Entries) -> str:
    counts = Counter(entry["status"] for entry in entries)
    return ", ".join(f"{counts[status]} {status}" for status in STATUSES[::-1] if counts[status])


def write_page(entries: Entries, folder: Folder, title: str, layout: Layout = _OF_SPECTRA) -> None:
    found = {name for entry in entries for name in entry.get("quantities", ())}
    quantities = [*layout.quantities, *sorted(name for name in found if name.startswith("XH_"))]
    texts = ["table", "verdict"] if any("verdict" in entry for entry in entries) else []
    headings = [
        *map(_sorting_heading, ("Row", "Name", "Status", "Doubts", layout.misfit_label)),
        f"<th>{layout.plot_label or ''}</th>",
        *map(_sorting_heading, ("z", *texts, *map(_label, quantities))),
    ]
    template = Template((files(__package__) / "review.html").read_text(encoding="utf-8"))
    start, end = template.substitute(
        title=escape(title),
        counts=status_counts(entries),
        headings="".join(headings),
        rows=_ROWS_MARK,
    ).split(_ROWS_MARK)
    order = sorted(range(len(entries)), key=lambda index: _badness(entries[index], layout))
    with (
        whole_file(folder.path / PAGE_NAME) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace") as stream,
    ):
        stream.write(start)
        stream.writelines(
            _row(entries[index], folder, layout, texts, quantities) for index in order
        )
        stream.write(end)


def _badness(entry: Entry, layout: Layout) -> tuple[int, int, float]:
    chi_square = entry.get(layout.misfit)
    misfit = math.inf if chi_square is None else chi_square
    return STATUSES.index(entry["status"]), -len(_doubts(entry)), -misfit


def _doubts(entry: Entry) -> list[str]:
    return [doubt for doubt in entry.get("doubts", "").split("; ") if doubt]


def _message(entry: Entry) -> str:
    """The reasons in a few words, with the full text folded beneath them."""
    text = f"<div>{escape(entry['message'])}</div>"
    if "doubts" in entry and entry["message"]:
        text = f"<details><summary>Warnings</summary>{text}</details>"
    doubts = [f"<strong>{escape(doubt)}</strong>" for doubt in _doubts(entry)]
    return f'<td class="message" data-value="{len(doubts)}">{"".join(doubts)}{text}</td>'


def _label(quantity: str) -> str:
    if quantity == "Z_metals":
        return "[M/H]"
    _, unit, meaning = describe(quantity)
    return meaning if unit == "dex" else quantity + _UNITS.get(unit or "", "")


def _sorting_heading(label: str) -> str:
    return f"<th><button>{escape(label)}</button></th>"


def _row(
    entry: Entry, folder: Folder, layout: Layout, texts: list[str], quantities: list[str]
) -> str:
    status = entry["status"]
    plot_label = None if status == "failed" else layout.plot_label
    cells = [
        _number(entry["row"], "d"),
        f'<td class="name">{escape(entry["name"])}</td>',
        f'<td class="{status}" data-value="{STATUSES.index(status)}">{status}</td>',
        _message(entry),
        _number(entry.get(layout.misfit), ".2f"),
        _plot(entry["name"], folder, plot_label) if plot_label else "<td></td>",
        _number(entry.get("z_abs"), ".5f"),
        *(f"<td>{escape(entry.get(key) or '')}</td>" for key in texts),
        *(_estimate(name, entry.get("quantities", {}).get(name)) for name in quantities),
    ]
    return f"<tr>{''.join(cells)}</tr>\n"


def _plot(name: str, folder: Folder, label: str) -> str:
    address = quote(bytes(folder.plot(name).relative_to(folder.path)))
    image = f'<img src="{address}" loading="lazy" alt="{label} of {escape(name)}">'
    return f'<td><a href="{address}">{image}</a></td>'


def _number(value: float | None, style: str) -> str:
    return "<td></td>" if value is None else f'<td data-value="{value!r}">{value:{style}}</td>'


def _estimate(name: str, estimate: dict[str, Any] | None) -> str:
    if estimate is None or estimate["median"] is None:
        return "<td></td>"
    if name == "Z_metals":
        estimate = estimate | {
            x: math.log10(estimate[x]) for x in ("median", *BOUNDS) if estimate[x]
        }
    style = "z.2f" if name.startswith(("XH_", "Z_metals")) else ".3g"
    value, note = estimate["median"], ""
    text = f"{value:{style}}"
    if estimate.get("unconstrained"):
        return "<td><small>unconstrained</small></td>"
    if estimate["hi95"] is None:
        note = "".join(x.replace("_", " ") for x in _LIMITS if estimate.get(x))
    elif estimate.get("upper_limit"):
        value = estimate["hi95"]
        text = f"&lt;&nbsp;{value:{style}}"
    elif estimate.get("lower_limit"):
        value = estimate["lo95"]
        text = f"&gt;&nbsp;{value:{style}}"
    elif estimate.get("two_peaks"):
        note = f"{estimate['lo95']:{style}} to {estimate['hi95']:{style}} (95%)"
    elif not (estimate.get("fixed") or estimate.get("stuck")):
        note = f"{estimate['lo68']:{style}} to {estimate['hi68']:{style}}"
    notes = [note, *(key for key in _NOTED if estimate.get(key))]
    notes += ["not converged"] * (estimate.get("converged") is False)
    small = "".join(f"<small>{note}</small>" for note in notes if note)
    return f'<td data-value="{value!r}">{text}{small}</td>'
