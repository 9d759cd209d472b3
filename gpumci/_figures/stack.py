"""The velocity stack: data, model and residuals of every window."""

import io
import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gpumci._arrays import Floats
from gpumci._atomic.elements import spaced_name
from gpumci._figures.style import (
    BLUE,
    GREEN,
    PAGE_WIDTH,
    RED,
    JournalFigure,
    add_title,
    band_of,
    shortened,
    styled,
)
from gpumci._results.record import Record
from gpumci._results.result import Result, record_of
from gpumci._results.sightings import without_foreign
from gpumci._results.windows import StoredWindow, views

_LEFT, _RIGHT, _TOP, _BOTTOM, _GUTTER = 0.55, 0.08, 0.45, 0.42, 0.36  # inches
_HEADING, _TICK_LABELS = 0.17, 0.13
_RESIDUAL_SHARE = 0.24  # of a panel's height
_RESIDUAL_RANGE = 4.5
_UNFITTED, _MASK = "0.68", "0.9"
_FOREIGN: dict[str, Any] = {"color": GREEN, "alpha": 0.3, "linewidth": 0, "label": "foreign"}
_GAS_ALONE: dict[str, Any] = {"color": BLUE, "linewidth": 0.7, "label": "gas alone"}
_FOREIGN_NOTED = 0.1  # share of a line

Box = tuple[float, float, float, float]  # left, bottom, width and height, as shares of the figure
Panels = Callable[[Box, Box], tuple[Axes, Axes]]  # for a window's flux and residuals, given places


@styled()
def stack_figure(result: Result) -> Figure:
    figure = JournalFigure()

    def panels(above: Box, below: Box) -> tuple[Axes, Axes]:
        return figure.add_axes(above), figure.add_axes(below)

    for _ in _draw_windows(figure, record_of(result), panels):
        pass
    return figure


@styled()
def stack_image(result: Result, dpi: int) -> bytes:
    """That figure as PNG. Axes are slow to make, so one pair is moved from window to window."""
    figure = JournalFigure(dpi=dpi)
    canvas = FigureCanvasAgg(figure)
    pair = figure.add_axes((0, 0, 1, 1)), figure.add_axes((0, 0, 1, 1))
    for panel in pair:
        panel.set_animated(True)  # left out when the whole figure is drawn
        # Given their places, its empty labels need not measure all that they might touch.
        panel.set_title("", y=1)
        panel.xaxis.set_label_coords(0, 0)
        panel.yaxis.set_label_coords(0, 0)

    def panels(*boxes: Box) -> tuple[Axes, Axes]:
        for panel, box in zip(pair, boxes, strict=True):
            panel.set_position(box)
            for artist in (*panel.lines, *panel.collections, *panel.patches, *panel.texts):
                artist.remove()
        return pair

    for number in _draw_windows(figure, record_of(result), panels):
        if number == 0:
            canvas.draw()
        for panel in pair:
            figure.draw_artist(panel)
    image = io.BytesIO()
    imsave(image, np.asarray(canvas.buffer_rgba()), format="png", dpi=dpi)
    return image.getvalue()


def _draw_windows(figure: Figure, record: Record, panels: Panels) -> Iterator[int]:
    """Sizes and frames the figure, and then yields each window's number once it is drawn."""
    windows = sorted(record.windows, key=lambda x: (record.ions.index(x.ion), -x.rest_wavelength))
    ranges = views([window.span for window in windows])
    label_all = len(set(ranges)) > 1
    boxes, lowest = _lay_out(figure, len(windows), label_all)
    quantiles, band_name = band_of(record.summary)
    _add_frame(figure, record, band_name)
    model = np.quantile(record.flux, [quantiles[0], 0.5, quantiles[1]], axis=0)
    parts = _gas_and_foreign(record)
    repeats = Counter(window.line_id for window in windows)
    for number, window in enumerate(windows):
        above, below = panels(*boxes[number])
        own = np.where(window.model_index >= 0, model[:, window.model_index], np.nan)
        bound = record.bound_only[window.model_index] & (window.model_index >= 0)
        residuals = (window.flux - own[1]) / window.error
        if parts is not None:
            _draw_parts(above, window, parts)
        _draw_flux(above, window, own)
        _draw_residuals(below, window, np.where(bound, np.maximum(residuals, 0), residuals))
        _add_heading(above, record, window, repeats[window.line_id] > 1)
        for panel in (above, below):
            panel.set_xlim(ranges[number])
            panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
            for mask in window.masks:
                panel.axvspan(*mask, color=_MASK, linewidth=0, zorder=0)
        above.tick_params(labelbottom=False)
        below.tick_params(labelbottom=lowest[number] or label_all)
        yield number


def _lay_out(
    figure: Figure, count: int, label_all: bool
) -> tuple[list[tuple[Box, Box]], list[bool]]:
    """Panels down each column in turn, and which end a column. Thirty fill one page."""
    columns = 1 if count <= 3 else 2 if count <= 12 else 3
    rows = math.ceil(count / columns)
    gap = _HEADING + _TICK_LABELS * label_all
    tall = float(np.clip(8.6 / rows - _HEADING, 0.69, 1.45))
    width = PAGE_WIDTH if columns > 1 else 0.6 * PAGE_WIDTH
    height = _TOP + rows * (tall + gap) - _TICK_LABELS * label_all + _BOTTOM
    wide = (width - _LEFT - _RIGHT + _GUTTER) / columns - _GUTTER
    figure.set_size_inches(width, height)

    def box(place: int, start: float, share: float) -> Box:
        column, row = divmod(place, rows)
        left = _LEFT + column * (wide + _GUTTER)
        bottom = _BOTTOM + (rows - 1 - row) * (tall + gap) + start * tall
        return left / width, bottom / height, wide / width, share * tall / height

    boxes = [
        (box(place, _RESIDUAL_SHARE, 1 - _RESIDUAL_SHARE), box(place, 0, _RESIDUAL_SHARE))
        for place in range(count)
    ]
    return boxes, [n % rows == rows - 1 or n == count - 1 for n in range(count)]


def _steps(window: StoredWindow, values: Floats) -> tuple[Floats, Floats]:
    """A histogram's outline, broken where pixels are missing."""
    lower, upper = window.velocity(window.lower_edge), window.velocity(window.upper_edge)
    gaps = 2 * (np.flatnonzero(lower[1:] - upper[:-1] > 0.5 * (upper - lower)[1:]) + 1)
    x = np.column_stack([lower, upper]).ravel()
    return np.insert(x, gaps, np.nan), np.insert(np.repeat(values, 2), gaps, np.nan)


def _gas_and_foreign(record: Record) -> Floats | None:
    """The median flux of the gas alone, and the model's: foreign absorption lies between them."""
    if record.foreign_depth is None:
        return None
    gas = np.ma.masked_invalid(without_foreign(record.flux, record.foreign_depth))
    return np.array([np.ma.median(gas, axis=0).filled(np.nan), np.median(record.flux, axis=0)])


def _draw_parts(panel: Axes, window: StoredWindow, parts: Floats) -> None:
    gas, whole = np.where(window.model_index >= 0, parts[:, window.model_index], np.nan)
    velocity = window.velocity(window.wavelength)
    panel.fill_between(velocity, whole, np.nan_to_num(gas, nan=1), **_FOREIGN)
    panel.plot(velocity, gas, zorder=3.5, **_GAS_ALONE)


def _draw_flux(panel: Axes, window: StoredWindow, model: Floats) -> None:
    fitted, velocity = window.model_index >= 0, window.velocity(window.wavelength)
    for level in (0, 1):
        panel.axhline(level, color="0.6", linewidth=0.4, linestyle=":")
    panel.plot(*_steps(window, window.flux), color=_UNFITTED, linewidth=0.5)
    panel.plot(*_steps(window, np.where(fitted, window.flux, np.nan)), color="k", linewidth=0.5)
    panel.fill_between(velocity, model[0], model[2], color=RED, alpha=0.35, linewidth=0, zorder=3)
    panel.plot(velocity, model[1], color=RED, linewidth=0.8, zorder=4)

    # Each panel has its own scale, or weak lines could not be judged. Spikes do not set it.
    noise, flux = np.median(window.error[fitted]), window.flux[fitted]
    low = min(max(flux.min(), -3 * noise), np.nanmin(model), 1 - 4 * noise)
    high = max(np.quantile(flux, 0.98), np.nanmax(model), 1 + 2 * noise)
    low = min(low, 0) if low < 0.25 else low
    margin = 0.12 * (high - low)
    # No tick so low that its label meets those of the residuals.
    locator = MaxNLocator(3, steps=[1, 2, 2.5, 5, 10])
    ticks = np.asarray(locator.tick_values(float(low), float(high + margin)), dtype=np.float64)
    panel.set_yticks(ticks[ticks > low - margin / 4])
    panel.set_ylim(low - margin, high + margin)


def _draw_residuals(panel: Axes, window: StoredWindow, residuals: Floats) -> None:
    """Those beyond the panel are drawn as marks on its edge."""
    panel.axhspan(-1, 1, color=BLUE, alpha=0.15, linewidth=0)
    panel.plot(*_steps(window, residuals), color=BLUE, linewidth=0.5)
    beyond = np.abs(residuals) > _RESIDUAL_RANGE
    edge = 0.9 * _RESIDUAL_RANGE * np.sign(residuals[beyond])
    panel.plot(window.velocity(window.wavelength[beyond]), edge, ".", color=RED, markersize=2)
    panel.set_ylim(-_RESIDUAL_RANGE, _RESIDUAL_RANGE)
    panel.set_yticks([-3, 3])
    panel.tick_params(axis="y", labelsize=5)


def _add_heading(panel: Axes, record: Record, window: StoredWindow, repeated: bool) -> None:
    alike = {
        other.rest_wavelength
        for other in record.windows
        if other.ion == window.ion and int(other.rest_wavelength) == int(window.rest_wavelength)
    }
    digits = f"{window.rest_wavelength:.2f}" if len(alike) > 1 else int(window.rest_wavelength)
    name = f"{spaced_name(window.ion)} {digits}"
    if repeated:
        name += f", {shortened(window.spectrum, 15)}"
    place: dict[str, Any] = {
        "xycoords": "axes fraction", "xytext": (0, 2.5), "textcoords": "offset points",
    }  # fmt: skip
    panel.annotate(name, (0, 1), fontsize=7.5, parse_math=False, **place)
    panel.annotate(_verdict(record, window), (1, 1), fontsize=6, ha="right", color="0.3", **place)


def _verdict(record: Record, window: StoredWindow) -> str:
    """Chi-square as the summary gives it, but for this window alone."""
    counted = (window.model_index >= 0) & ~record.bound_only[window.model_index]
    if not counted.any():
        return "bound only"
    misfit = window.flux[counted] - record.flux[:, window.model_index[counted]]
    chi_square = np.median(np.mean((misfit / window.error[counted]) ** 2, axis=1))
    share = record.summary["lines"][window.line_id].get("foreign_share") or 0
    return f"{share:.0%} foreign, " * (share >= _FOREIGN_NOTED) + f"χ²/n = {chi_square:.2f}"


def _add_frame(figure: Figure, record: Record, band_name: str) -> None:
    width, height = figure.get_size_inches()
    add_title(figure, record.summary, y=1 - 0.06 / height)
    figure.supxlabel("Velocity (km s⁻¹)", y=0.05 / height)
    figure.supylabel("Normalized flux, and residual (\N{GREEK SMALL LETTER SIGMA})", x=0.04 / width)
    keys = [
        Line2D([], [], color="black", linewidth=0.6, label="data"),
        Line2D([], [], color=_UNFITTED, linewidth=0.6, label="not fitted"),
        Line2D([], [], color=RED, label="model"),
        Patch(color=RED, alpha=0.35, linewidth=0, label=band_name),
    ]
    if record.foreign_depth is not None:
        keys += [Line2D([], [], **_GAS_ALONE), Patch(**_FOREIGN)]
    if any(window.masks for window in record.windows):
        keys.append(Patch(color=_MASK, linewidth=0, label="mask"))
    figure.legend(
        handles=keys, loc="upper center", bbox_to_anchor=(0.5, 1 - 0.19 / height), ncols=len(keys),
        handlelength=1.1, columnspacing=0.8, handletextpad=0.4,
    )  # fmt: skip
