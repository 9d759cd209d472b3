"""What a slab's posterior says: its quantities with their marks, its status and its warnings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import chdtrc, stdtr

from gpumci._arrays import Floats
from gpumci._atomic.elements import element_of, is_metal, spaced_name
from gpumci._atomic.pattern import PATTERN_SCATTER_DEX, PATTERN_TAILS
from gpumci._columns.measurements import Measurement
from gpumci._columns.posterior import (
    LOG_N_HI_RANGE,
    METALLICITY_RANGE,
    MOST_LOG_IONIZED,
    Model,
    Posterior,
    log_ionized,
    standardized,
)
from gpumci._constants import CM_PER_KPC
from gpumci._results.estimates import estimate

Marks = set[str]

_LEAST_DRAWS = 400
_POOR_CHANCE, _POOR_PULL, _NAMED_PULL = 0.002, 3.0, 1.5
_ODD_CHANCE = 0.05  # of an [X/M] so far from zero
_EDGE_DEX = 0.25
_OPEN = 0.15  # of the peak's density, at an edge of the prior: that of a normal at two sigma
_PRIOR_LED = 0.5  # of the variance
_FIRM_DEX = 0.2
_LESSER_PEAK, _DIP = 0.1, 0.5
_WIDE_BOUNDS_DEX = 0.6
_THICKEST_KPC = 1000
_OPPOSITE = {"upper_limit": "lower_limit", "lower_limit": "upper_limit"}
_LABELS = {"Z_metals": "[M/H]", "n_H_weighted": "The density", "N_HI": "N(H I)"}
_SAID = {
    "upper_limit": "{} has only an upper limit.",
    "lower_limit": "{} has only a lower limit.",
    "unconstrained": "{} is not constrained.",
    "prior_led": "{} is set by the priors more than by the columns.",
    "two_peaks": "{} has two peaks: quote its 95% interval, not its median.",
}


@dataclass(frozen=True)
class Findings:
    status: str
    warnings: list[str]
    quantities: dict[str, dict[str, Any]]
    chi_square: float
    misfits: tuple[str, ...]  # the ions to blame for a poor fit


def examine(model: Model, posterior: Posterior) -> Findings:
    chi_square, missed, warnings = _misfit(model, posterior)
    odd_ions, odd_warnings = _odd_pattern(model, posterior)
    misfits = tuple(dict.fromkeys([*missed, *odd_ions]))
    warnings += odd_warnings
    converged = posterior.effective >= _LEAST_DRAWS
    if not converged:
        warnings.append(
            f"Only {posterior.effective:.0f} effective draws, so the intervals are rough. A larger "
            "error floor makes the posterior easier to sample."
        )
    quantities = {
        name: estimate(draws, "posterior")
        | {mark: mark in marks for mark in _SAID}
        | {"converged": converged}
        for name, (draws, marks) in _quantities(model, posterior).items()
    }
    if not any(x.kind != "upper" for x in _of_metals(model)):
        warnings.append("No metal is detected among the fitted ions.")
    for name, label in _LABELS.items():
        warnings += [text.format(label) for mark, text in _SAID.items() if quantities[name][mark]]
    if np.quantile(posterior.metallicity, 0.16) > model.slab.highest_metallicity + _FIRM_DEX:
        warnings.append(
            f"[M/H] is above the table's highest, {model.slab.highest_metallicity:g}, so the gas "
            "would be colder than it is here."
        )
    if quantities["L_kpc"]["lo68"] > _THICKEST_KPC:
        warnings.append(
            "The slab is over 1 Mpc thick, so its high ions probably come from other gas, or the "
            "ionizing spectrum is stronger than the table's."
        )
    status = "poor_fit" if misfits else "ok" if converged else "not_converged"
    return Findings(status, warnings, quantities, chi_square, misfits)


def _misfit(model: Model, posterior: Posterior) -> tuple[float, list[str], list[str]]:
    """The median chi-square; and if it is poor, the ions to blame, and a warning."""
    measured = [model.hydrogen] if model.hydrogen else []
    measured += model.measurements
    if not measured:
        return 0.0, [], []
    pulls = np.array([_violation(model, x, posterior) for x in measured])
    chi_square = float(np.median(np.sum(pulls**2, axis=0)))
    # A limit counts as a degree of freedom only while it binds.
    freedom = max(np.count_nonzero(pulls, axis=0).mean(), 1)
    sizes = np.abs(np.median(pulls, axis=1))
    if chdtrc(freedom, chi_square) > _POOR_CHANCE and sizes.max() < _POOR_PULL:
        return chi_square, [], []
    worst = [
        measured[index]
        for index in np.argsort(-sizes)
        if sizes[index] >= min(_NAMED_PULL, sizes.max())
    ]
    gaps = ", ".join(
        f"{spaced_name(x.ion)} by {np.median(posterior.log_columns[x.ion]) - x.log_n:+.2f} dex"
        for x in worst
    )
    warning = f"One slab cannot make these columns: it misses {gaps}."
    return chi_square, [x.ion for x in worst], [warning]


def _violation(model: Model, measurement: Measurement, posterior: Posterior) -> Floats:
    pull = model.pull(measurement, posterior.log_columns[measurement.ion])
    if measurement.kind == "detection":
        return pull
    return np.maximum(pull, 0) if measurement.kind == "upper" else np.minimum(pull, 0)


def _odd_pattern(model: Model, posterior: Posterior) -> tuple[list[str], list[str]]:
    """The pattern's heavy tails can fit any lone ion, so an absurd [X/M] is a poor fit too."""
    misfits, warnings = [], []
    for element in PATTERN_SCATTER_DEX:
        offset = float(np.median(posterior.offsets.get(element, 0.0)))
        chance = 2 * stdtr(PATTERN_TAILS, -abs(standardized(element, offset)))
        if chance < _ODD_CHANCE:
            slack = "upper" if offset > 0 else "lower"
            own = [x for x in model.measurements if element_of(x.ion) == element]
            ions = list(dict.fromkeys(x.ion for x in [x for x in own if x.kind != slack] or own))
            poor = chance < _POOR_CHANCE
            misfits += ions if poor else []
            warnings.append(
                f"{', '.join(map(spaced_name, ions))} can be fitted only with [{element}/M] = "
                f"{offset:+.1f}, which is {'not credible' if poor else 'far from solar'}."
            )
    return misfits, warnings


def _quantities(model: Model, posterior: Posterior) -> dict[str, tuple[Floats, Marks]]:
    log_u, log_n_h, metals = posterior.log_u, posterior.log_n_h, _of_metals(model)
    log_density = model.slab.log_photon_density - log_u
    parameters = (
        (log_u, _ionization_marks(model, posterior)),
        (posterior.log_n_hi, _hydrogen_marks(model, posterior)),
        (posterior.metallicity, _abundance_limits(posterior.metallicity, metals)),
    )
    guessed = [draws for draws, marks in parameters if marks - {"two_peaks"}]

    def leaning(draws: Floats) -> Marks:
        """Led by the prior, if it moves with parameters that the columns leave open."""
        shared = sum(np.corrcoef(draws, x)[0, 1] ** 2 for x in guessed if x is not draws)
        return {"prior_led"} if shared > _PRIOR_LED else set()

    (_, of_u), (_, of_hydrogen), _ = parameters
    of_u = of_u or leaning(log_u)

    def following_u(draws: Floats) -> Marks:
        return of_u or leaning(draws) if _half_width(draws) > _FIRM_DEX else set()

    def of_abundance(draws: Floats, own: list[Measurement]) -> Marks:
        return _abundance_limits(draws, own) or leaning(draws) | _peaks(draws)

    log_length = log_n_h - log_density - np.log10(CM_PER_KPC)
    quantities = {
        "Z_metals": (10**posterior.metallicity, of_abundance(posterior.metallicity, metals)),
        "U_weighted": (10**log_u, of_u),
        "n_H_weighted": (10**log_density, {_OPPOSITE.get(mark, mark) for mark in of_u}),
        "N_H": (10**log_n_h, following_u(log_n_h)),
        "L_kpc": (10**log_length, following_u(log_length)),
        "N_HI": (10**posterior.log_n_hi, of_hydrogen),
    }
    for element, offset in posterior.offsets.items():
        own = [x for x in metals if element_of(x.ion) == element]
        if own and not model.solar_ratios:
            abundance = posterior.metallicity + offset
            quantities[f"XH_{element}"] = abundance, of_abundance(abundance, own)
    return quantities


def _of_metals(model: Model) -> list[Measurement]:
    return [x for x in model.measurements if is_metal(element_of(x.ion))]


def _abundance_limits(draws: Floats, own: list[Measurement]) -> Marks:
    kinds = {x.kind for x in own}
    reaches_top = _reaches(draws, METALLICITY_RANGE[1] - draws)
    if kinds == {"upper"}:
        return {"upper_limit", "unconstrained"} if reaches_top else {"upper_limit"}
    low = not kinds or _reaches(draws, draws - METALLICITY_RANGE[0])
    return _limits(low, kinds <= {"lower"} or reaches_top)


def _ionization_marks(model: Model, posterior: Posterior) -> Marks:
    log_u, prior = posterior.log_u, model.log_u
    room = MOST_LOG_IONIZED - log_ionized(posterior.log_n_h, posterior.log_n_hi)
    low = _reaches(log_u, log_u - prior.low)
    high = _reaches(log_u, np.minimum(prior.high - log_u, room))
    led = prior.centre is not None and (_half_width(log_u) / prior.above) ** 2 > _PRIOR_LED
    return _limits(low, high) | _peaks(log_u) | ({"prior_led"} if led else set())


def _hydrogen_marks(model: Model, posterior: Posterior) -> Marks:
    """Bounds far apart are a prior, unless the metals narrow them."""
    prior = model.log_n_hi
    if prior.centre is not None or prior.high - prior.low < _WIDE_BOUNDS_DEX:
        return set()
    draws = posterior.log_n_hi
    low, high = _reaches(draws, draws - prior.low), _reaches(draws, prior.high - draws)
    unbounded = _limits(prior.low == LOG_N_HI_RANGE[0], prior.high == LOG_N_HI_RANGE[1])
    return (unbounded or {"prior_led"}) if low or high else set()


def _limits(open_below: bool, open_above: bool) -> Marks:
    if open_below and open_above:
        return {"unconstrained"}
    return {"upper_limit"} if open_below else {"lower_limit"} if open_above else set()


def _reaches(draws: Floats, distance_to_edge: Floats) -> bool:
    """Whether the posterior is still high where the prior ends."""
    ordered = np.sort(draws)
    densest = (np.searchsorted(ordered, ordered + _EDGE_DEX) - np.arange(len(draws))).max()
    return bool(np.count_nonzero(distance_to_edge < _EDGE_DEX) > _OPEN * densest)


def _peaks(draws: Floats) -> Marks:
    """Two, if some dip is far below the highest point on either side, and both sides count."""
    counts = np.histogram(draws, bins=60)[0].astype(float)
    smooth = gaussian_filter1d(counts, 1.5)
    lower_peak = np.minimum(
        np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1]
    )
    share = np.cumsum(counts) / len(draws)
    parted = (smooth < _DIP * lower_peak) & (np.minimum(share, 1 - share) > _LESSER_PEAK)
    return {"two_peaks"} if parted.any() else set()


def _half_width(draws: Floats) -> float:
    return float(np.diff(np.quantile(draws, [0.16, 0.84]))[0]) / 2
