"""Compare 512 short chains with long ones, on the CPU. It prints tables of docs/calibration.md.

uniform     small absorbers drawn from the prior: 12 cells and three lines
multiphase  the same in multiphase gas, with foreign absorption
model_b     realizations of the paper's model B
real        the absorber of ../shared/absorbers that is quickest to fit, as `batch` drafts it
modes       an absorber whose U has two solutions, with several seeds

Each absorber is fitted both ways. "Mass" is the share of the long chains' draws that the short
chains' interval holds, which shows a narrow interval far sooner than the truth's coverage can.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from calibration import drawn_from_prior
from common import Record, arguments, backend, print_table, run_trials
from multiphase_sets import CATALOG

from gpumci._inference.inversion import Settings
from gpumci._inference.posterior import converge, start_ensemble
from gpumci._inference.procedure import run_alone
from gpumci._problem.gas import Gas
from gpumci._results.result import Result, make_result
from gpumci._survey.catalog import read_catalog
from gpumci._survey.rows import system_of
from gpumci._synthetic.absorber import Design, observe
from gpumci._synthetic.models import CLOUDS, simulate
from gpumci._system.system import System

MANY, FEW, REFERENCE = 512, 4, 32  # chains; the last are long, and enough to show the tails
BUDGET = 60_000  # for each of the many: a fit that fails would take a core an hour
REAL = "1es1028-z0.1231"
LEVELS = 0.025, 0.16, 0.5, 0.84, 0.975
SMALL = Design("small", ("HI 920", "CII 1334", "CIV 1548"), 60, 14, 20)
COUNTS = {"uniform": 50, "multiphase": 10, "model_b": 3, "real": 1, "modes": 5}


def fitted(system: System, settings: Settings) -> tuple[Result, Record]:
    ensemble = start_ensemble(system, settings)
    result = make_result(run_alone(converge(ensemble, settings, "cpu"), backend()))
    return result, {"status": result.status, "in_a_row": ensemble.spent}


def both_ways(system: System, truth: dict[str, float], long_chains: int, seed: int = 1) -> Record:
    short, short_record = fitted(system, Settings(seed=seed, chains=MANY, budget=BUDGET))
    long, long_record = fitted(system, Settings(seed=seed, chains=long_chains))
    ours, theirs, quantities = short.draws, long.draws, {}
    for name in ours.keys() & truth.keys() if truth else ours:
        if not name.startswith("heated_"):  # a share that is often zero has no interval
            levels = np.quantile(ours[name], LEVELS)
            quantities[name] = {
                "short": levels.tolist(),
                "long": np.quantile(theirs[name], LEVELS).tolist(),
                "below": [float(np.mean(theirs[name] < level)) for level in levels],
                "truth": truth.get(name),
            }
    return {"short": short_record, "long": long_record, "quantities": quantities}


def small(gas: str, seed: int) -> Record:
    tables = {"model": {"cells": 12, "gas": gas}}
    absorber = drawn_from_prior(replace(SMALL, name=f"{gas}{seed}", tables=tables), seed)
    return both_ways(absorber.system, absorber.truth, FEW)


def short_uniform(number: int) -> Record:
    return small("uniform", number)


def short_multiphase(number: int) -> Record:
    return small("multiphase", number)


def short_model_b(number: int) -> Record:
    absorber = simulate(CLOUDS["B"], Design(name=f"B{number + 1}"), number + 1, backend())
    return both_ways(absorber.system, absorber.truth, REFERENCE)


def short_real(number: int) -> Record:
    [row] = [row for row in read_catalog(CATALOG).rows if row.name == REAL]
    return both_ways(system_of(row, CATALOG.parent, {}), {}, REFERENCE, number + 1)


def short_modes(number: int) -> Record:
    """Si IV over H I peaks at log U = -2, so a ratio below the peak is met on either side."""
    priors = {
        "Z_Si": 8e-6,
        "sigma_y": 0.05,
        "U0_hat": {"median": 1e-2, "dex": 0.6},
        "N0_hat": {"median": 1e18, "dex": 1.0},
    }
    tables = {"model": {"cells": 12}, "priors": priors}
    design = replace(SMALL, lines=("HI 972", "SiIV 1393"), signal_to_noise=40, tables=tables)
    cells = np.ones((1, 12))
    velocity, silicon = np.linspace(-20, 20, 12) * cells, {"Si": np.array([priors["Z_Si"]])}
    gas = Gas(velocity, -2.5 * cells, 5e16 * cells, silicon, np.zeros((1, 2, 3)))
    system = observe(design, gas, np.random.default_rng(1), backend()).system
    record = {}
    for way, chains in (("short", MANY), ("long", FEW)):
        result, cost = fitted(system, Settings(seed=number + 1, chains=chains, budget=12_000))
        record[way] = cost | {
            "upper": float(np.mean(result.draws["U0_hat"] > 1e-2)),
            "marked": result.summary()["quantities"]["N_H"].get("two_peaks", False),
        }
    return record


def compared(part: str, records: list[Record]) -> list[str]:
    entries = [x for record in records for x in record["quantities"].values()]

    def each_way(figure: str, of_way: Callable[[str], float]) -> str:
        return " / ".join(format(of_way(way), figure) for way in ("short", "long"))

    def covered(edge: int) -> str:
        if entries[0]["truth"] is None:
            return ""
        return each_way(
            ".1%",
            lambda way: np.mean([x[way][edge] <= x["truth"] <= x[way][~edge] for x in entries]),
        )

    below = {
        name: np.mean([x["quantities"][name]["below"] for x in records], axis=0)
        for name in sorted(records[0]["quantities"])
    }
    masses = {name: levels[::-1][:2] - levels[:2] for name, levels in below.items()}
    wide, narrow = np.mean(list(masses.values()), axis=0)
    worst = min(masses, key=lambda name: masses[name][0])
    return [
        f"`{part}`",
        str(len(records)),
        each_way("d", lambda way: sum(x[way]["status"] == "ok" for x in records)),
        each_way(",.0f", lambda way: np.median([x[way]["in_a_row"] for x in records])),
        covered(1),
        covered(0),
        f"{narrow:.1%}, {wide:.1%}",
        f"`{worst}` {masses[worst][0]:.1%}",
    ]


def print_modes(records: list[Record]) -> None:
    rows = []
    for way, chains in (("short", MANY), ("long", FEW)):
        fits = [record[way] for record in records]
        split = [x for x in fits if 0.01 < x["upper"] < 0.99]
        caught = sum(x["status"] == "not_converged" for x in split)
        rows.append([chains, len(fits), len(split), caught, sum(x["marked"] for x in split)])
    header = ["Chains", "Seeds", "Found both", "Of those, `not_converged`", "Marked two solutions"]
    print_table(header, rows)


def main(options: argparse.Namespace) -> None:
    trials = {
        "uniform": short_uniform,
        "multiphase": short_multiphase,
        "model_b": short_model_b,
        "real": short_real,
        "modes": short_modes,
    }
    if "real" in options.parts and not CATALOG.exists():
        print(f"real is skipped: there is no {CATALOG}")
        options.parts.remove("real")
    found = {
        part: run_trials([(trials[part], n) for n in range(options.count or COUNTS[part])], options)
        for part in options.parts
    }
    if "modes" in found:
        print_modes(found.pop("modes"))
    header = ["Part", "Absorbers", "`ok`", "Gradients in a row", "68%", "95%", "Mass", "Least mass"]
    if found:
        print("Pairs are short / long. Mass is in the 68% and the 95% interval.")
        print_table(header, [compared(part, records) for part, records in found.items()])


if __name__ == "__main__":
    main(arguments(__doc__, list(COUNTS), f"absorbers or seeds in each part: {COUNTS}"))
