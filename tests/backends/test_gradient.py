from dataclasses import replace

import numpy as np
import pytest

from gpumci._backends.reference.flux import FluxModel
from gpumci._backends.reference.posterior import posterior_at
from gpumci._backends.tasks import Evaluate
from gpumci._inference.adaptation import first_problem, problem_for
from gpumci._inference.prior_draws import draw_from_prior
from gpumci._inference.procedure import run_alone
from gpumci._problem.problem import LogGas, build_problem
from gpumci._synthetic.absorber import Design
from tests.absorbers import assert_close, backend, make_absorber, small_design

CALIBRATED = {"continuum_error": 0.03, "shift_error": 2.0}
SCENES = {
    "saturated": (Design(lines=("HI 1025", "CIII 977", "SiIII 1206")), {"total": 1e20}),
    "damped": (
        Design(lines=("HI 1215", "CII 1334"), half_window=300),
        {"log_u": -4.2, "total": 3e19},
    ),
    "blended": (
        Design(lines=("HI 915.3", "CII 903.6", "OVI 1037"), half_window=200),
        {"sigma_v": 50, "log_u": -2.0, "total": 1e20},
    ),
    "calibrated": (Design(lines=("HI 923", "CIV 1548"), spectrum_keys=CALIBRATED), {}),
}


def finite_differences(problem, gas, step=1e-5):
    """Of half the reference's chi-square."""
    flat = np.hstack(gas)
    moved = flat + step * np.vstack([np.eye(flat.size), -np.eye(flat.size)])
    parts = np.split(moved, np.cumsum([part.size for part in gas])[:-1], axis=1)
    above, below = (
        backend("numpy").run([Evaluate(problem, LogGas(*parts))])[0].chi_square.reshape(2, -1)
    )
    return np.split((above - below) / (4 * step), np.cumsum([part.size for part in gas])[:-1])


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("contaminated", [False, True])
def test_gradients_match_finite_differences_of_the_reference(scene, contaminated):
    design, parameters = SCENES[scene]
    absorber = make_absorber(
        replace(design, tables={"model": {"cells": 11}}), cells=11, **parameters
    )
    system = absorber.system
    system = replace(
        system,
        windows=(*system.windows[:-1], replace(system.windows[-1], contaminated=contaminated)),
    )
    chosen = run_alone(problem_for(system, absorber.gas), backend("cpu"))
    problem = build_problem(system, chosen.table, replace(chosen.resolution, tolerance=2e-5))
    random = np.random.default_rng(3)
    gas = LogGas(*(x + 0.2 * random.normal(size=x.shape) for x in problem.from_gas(absorber.gas)))
    expected = finite_differences(problem, gas)
    for name, tolerance in (("cpu", 2e-3), ("numpy", 1e-4)):
        found = backend(name).run([Evaluate(problem, gas, with_gradient=True)])[0].gradient
        for part, wanted in zip(found, expected, strict=True):
            assert_close(part[0], wanted, atol=tolerance * abs(wanted).max(initial=0))


@pytest.mark.parametrize(
    "priors",
    [
        {},
        {"sigma_v": 20.0, "U0_hat": 3e-3, "sigma_y": 0.7, "N0_hat": 1e19},
        {"Z_C": 3e-5, "sigma_y": 2.0},
    ],
    ids=["free", "held", "held abundance"],
)
def test_the_posteriors_gradient_matches_finite_differences(priors):
    problem = first_problem(
        make_absorber(small_design(priors=priors, spectrum_keys=CALIBRATED)).system
    )
    position = draw_from_prior(problem, 1, np.random.default_rng(2)).position
    position[0, 3] += 12  # a cell beyond the prior's wall
    free = np.flatnonzero(problem.prior.free)
    steps = 1e-6 * np.eye(problem.prior.size)[free]
    model = FluxModel(problem)
    rest = 0.01, np.geomspace(300, 3, len(problem.ions))[None]
    above, below = (posterior_at(model, position + sign * steps, *rest).energy for sign in (1, -1))
    assert_close(
        posterior_at(model, position, *rest).gradient[0, free],
        (above - below) / 2e-6,
        rtol=1e-4,
        atol=1e-3,
    )
