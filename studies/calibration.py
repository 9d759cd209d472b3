"""Measure whether the intervals hold. It prints the tables of docs/calibration.md.

models       bias and coverage on realizations of models A and B, made with 300 cells
coarse       the same with the paper's 100 cells in the fit
ranks        simulation-based calibration: ranks of the truth for absorbers drawn from the prior
information  how the errors of U0_hat, sigma_y and Z_O fall with more ions and less noise
sensitivity  how the firm quantities move with the cells, the correlation and the priors
instrument   coverage with continuum errors and shifts, fitted and not
wide         an absorber of 30 lines over 400 km/s, with damped hydrogen
"""

import argparse
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from common import (
    FIRM_COLUMNS,
    Record,
    arguments,
    backend,
    column,
    count_ok,
    coverage,
    median_error,
    print_table,
    recover,
    run_trials,
)
from scipy import stats

from gpumci._inference.adaptation import first_problem
from gpumci._inference.prior_draws import draw_from_prior
from gpumci._synthetic.absorber import PAPER_LINES, Design, Synthetic, observe
from gpumci._synthetic.models import CLOUDS, simulate

FIRM = ("Z_C", "Z_Si", "sigma_v", "N_H", *FIRM_COLUMNS, "T_HI", "T_CIV")
SHORT_BUDGET = 60_000  # bounds the side studies; they say how many fits converged within it
SOFT = ("U0_hat", "sigma_y", "Z_O")
MORE_IONS = ("CIII 977", "SiIII 1206", "OIII 832", "OIV 787", "OV 629")
OBSERVATIONS = {
    "S/N 150": Design(signal_to_noise=150),
    "five more ions": Design(lines=PAPER_LINES + MORE_IONS),
}
VARIANTS = {
    "50 cells": {"model": {"cells": 50}},
    "f = 0.9": {"model": {"f_v": 0.9, "f_nu": 0.9}},
    "f = 0.99": {"model": {"f_v": 0.99, "f_nu": 0.99}},
    "priors twice as wide": {},
}
THIRTY_LINES = (
    *(f"HI {x}" for x in (1215, 1025, 972, 949, 937, 930, 926, 923, 920, 919)),
    *("CII 1334", "CII 1036", "CIII 977", "CIV 1548", "CIV 1550", "NV 1238", "NV 1242", "OI 1302"),
    *("OVI 1031", "OVI 1037", "MgII 2796", "MgII 2803", "AlII 1670", "AlIII 1854", "SiII 1260"),
    *("SiII 1526", "SiIII 1206", "SiIV 1393", "SiIV 1402", "FeII 2382"),
)


def realization(model: str, seed: int) -> Record:
    return recover(simulate(CLOUDS[model], Design(name=f"{model}{seed}"), seed, backend()))


def coarsely(model: str, seed: int) -> Record:
    design = Design(name=f"{model}{seed}", tables={"model": {"cells": 100}})
    return recover(simulate(CLOUDS[model], design, seed, backend()))


def coarse(options: argparse.Namespace) -> None:
    models(options, coarsely)


def models(options: argparse.Namespace, trial: Callable[[str, int], Record] = realization) -> None:
    seeds = range(1, 1 + (options.count or 50))
    found = {m: run_trials([(trial, m, seed) for seed in seeds], options) for m in "BA"}
    names = list(found["A"][0]["quantities"])
    for model, records in found.items():
        gradients = np.quantile([record["evaluations"] for record in records], [0, 0.5, 1])
        print(f"Model {model}: {count_ok(records)}; gradients, least, median and most: {gradients}")

    def figures(records: list[Record], name: str) -> list[str]:
        bias = np.median(column(records, name, "median") / column(records, name, "truth") - 1)
        covered = (f"{coverage(records, [name], level):.0%}" for level in (68, 95))
        return [f"{bias:+.1%}", f"{median_error(records, name):.1%}", *covered]

    rows = [[f"`{name}`", *figures(found["A"], name), *figures(found["B"], name)] for name in names]
    totals = [
        ["", "", *(f"{coverage(found[m], names, level):.1%}" for level in (68, 95))] for m in "AB"
    ]
    header = [f"{m}: {title}" for m in "AB" for title in ("bias", "error", "68%", "95%")]
    print_table(["Quantity", *header], [*rows, ["all", *totals[0], *totals[1]]])


def drawn_from_prior(design: Design, seed: int) -> Synthetic:
    random = np.random.default_rng(seed)
    gas = draw_from_prior(first_problem(design.system()), 1, random).gas
    return observe(design, gas, random, backend())


def from_prior(seed: int) -> Record:
    return recover(drawn_from_prior(Design(name=f"prior{seed}"), seed))


def ranks(options: argparse.Namespace) -> None:
    records = run_trials([(from_prior, seed) for seed in range(options.count or 100)], options)
    names = list(records[0]["quantities"])
    print(
        f"From the prior: {count_ok(records)}; all are counted. "
        f"Coverage {coverage(records, names, 68):.1%} and {coverage(records, names, 95):.1%}"
    )
    rows = []
    for name in names:
        found = column(records, name, "rank")
        fifths = np.histogram(found, 5, (0, 1))[0]
        rows.append(
            [
                f"`{name}`",
                " ".join(map(str, fifths)),
                f"{stats.kstest(found, 'uniform').pvalue:.3f}",
            ]
        )
    print_table(["Quantity", "Ranks by fifths", "p of uniformity (KS)"], rows)


def better_observed(observation: int, seed: int) -> Record:
    design = replace(list(OBSERVATIONS.values())[observation], name=f"B{seed}")
    return recover(simulate(CLOUDS["B"], design, seed, backend()), budget=SHORT_BUDGET)


def information(options: argparse.Namespace) -> None:
    seeds = range(1, 1 + (options.count or 4))
    found = {"the paper's": run_trials([(realization, "B", seed) for seed in seeds], options)}
    for number, title in enumerate(OBSERVATIONS):
        found[title] = run_trials([(better_observed, number, seed) for seed in seeds], options)

    def figures(records: list[Record], name: str) -> str:
        width = np.median(np.log(column(records, name, "hi68") / column(records, name, "lo68")) / 2)
        return f"{median_error(records, name):.0%} (±{width:.0%})"

    rows = [
        [title, count_ok(r), *(figures(r, name) for name in SOFT)] for title, r in found.items()
    ]
    print_table(["Data", "Fits", *(f"`{name}`" for name in SOFT)], rows)


def varied(variant: int, seed: int) -> Record:
    design = Design(name=f"B{seed}")
    stated = first_problem(design.system()).prior.stated
    wider = {name: {**prior, "dex": 2 * prior["dex"]} for name, prior in stated.items()}
    design = replace(design, tables=list(VARIANTS.values())[variant] or {"priors": wider})
    return recover(simulate(CLOUDS["B"], design, seed, backend()), budget=SHORT_BUDGET)


def sensitivity(options: argparse.Namespace) -> None:
    seeds = range(1, 1 + (options.count or 3))
    default = run_trials([(realization, "B", seed) for seed in seeds], options)
    trials = [(varied, number, seed) for number in range(len(VARIANTS)) for seed in seeds]
    records = run_trials(trials, options)
    found = {title: records[n * len(seeds) :][: len(seeds)] for n, title in enumerate(VARIANTS)}
    found["default"] = default
    rows = []
    for one, other in (
        ("50 cells", "default"),
        ("f = 0.9", "f = 0.99"),
        ("default", "priors twice as wide"),
    ):
        moves = {
            name: np.max(
                abs(column(found[other], name, "median") - column(found[one], name, "median"))
                / (column(default, name, "hi68") - column(default, name, "lo68"))
                * 2
            )
            for name in FIRM
        }
        largest = sorted(moves, key=moves.__getitem__, reverse=True)[:4]
        rows.append(
            [
                f"{one} to {other}",
                count_ok(found[one] + found[other]),
                ", ".join(f"`{x}` {moves[x]:.2f}" for x in largest),
            ]
        )
    print_table(["Change", "Fits", "Largest moves, in half widths of the 68% interval"], rows)


def miscalibrated(source: str, fitted: bool, seed: int) -> Record:
    errors = {"continuum_error": 0.02, "shift_error": 1.0}
    design = Design(name=f"{source}{seed}", spectrum_keys=errors)
    if source == "prior":
        absorber = drawn_from_prior(design, seed)
    else:
        absorber = simulate(CLOUDS[source], design, seed, backend())
    if not fitted:
        plain = replace(absorber.design, spectrum_keys={})
        flux = absorber.system.windows[0].observation.flux
        absorber = replace(absorber, system=plain.system(flux))
    # Without them the model is wrong, and its chains may never agree.
    return recover(absorber, budget=None if fitted else SHORT_BUDGET // 4)


def instrument(options: argparse.Namespace) -> None:
    rows, seeds = [], range(100, 100 + (options.count or 50))
    for source, fitted in (("prior", True), ("A", True), ("B", True), ("B", False)):
        records = run_trials([(miscalibrated, source, fitted, seed) for seed in seeds], options)
        names = list(records[0]["quantities"])
        covered = (f"{coverage(records, names, level):.1%}" for level in (68, 95))
        rows.append([source, "fitted" if fitted else "ignored", count_ok(records), *covered])
    print_table(["Gas", "Continuum and shift", "Fits", "68%", "95%"], rows)


def thirty_lines(seed: int) -> Record:
    cloud = replace(
        CLOUDS["B"], density=0.03, thickness_kpc=1.5, sigma_v=100.0, sigma_y=1.2, cells=600
    )
    design = Design(f"wide{seed}", THIRTY_LINES, half_window=300.0, signal_to_noise=30)
    absorber = simulate(cloud, design, seed, backend())
    return recover(absorber, budget=20_000) | {
        "span": float(np.ptp(absorber.gas.velocity)),
        "cells": first_problem(absorber.system).prior.cells,
    }


def wide(options: argparse.Namespace) -> None:
    records = run_trials(
        [(thirty_lines, seed) for seed in range(1, 1 + (options.count or 1))], options
    )
    rows = [
        [
            f"{r['span']:.0f}",
            f"{np.log10(r['quantities']['N_HI']['truth']):.2f}",
            r["cells"],
            f"{r['chi2_per_pixel']:.3f}",
            count_ok([r]),
            r["evaluations"],
        ]
        for r in records
    ]
    print_table(
        ["Span, km/s", "log N(H I)", "Cells", "Chi-square per pixel", "Fits", "Gradients"], rows
    )


if __name__ == "__main__":
    PARTS = {
        part.__name__: part
        for part in (models, coarse, ranks, information, sensitivity, instrument, wide)
    }
    chosen = arguments(__doc__, list(PARTS), "absorbers in each group (50, 50, 100, 4, 3, 50, 1)")
    for part in chosen.parts:
        PARTS[part](chosen)
