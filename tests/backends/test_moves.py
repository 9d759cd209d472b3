"""The kernels' moves beside the reference's, which draws the same random numbers."""

from dataclasses import replace

import numpy as np
import pytest

from gpumci._backends import cpu
from gpumci._backends.reference.dynamics import kick_shares
from gpumci._backends.reference.paper import acceptance_probability
from gpumci._backends.reference.position import posterior_fields
from gpumci._backends.reference.posterior import markov_energy
from gpumci._backends.reference.random import philox
from gpumci._backends.reference.sample import mirror_levels
from gpumci._backends.tasks import Anneal, Sample, Stream
from gpumci._inference.adaptation import first_problem
from gpumci._inference.prior_draws import draw_from_prior, untuned_chains
from gpumci._system.options import PaperOptions
from tests.absorbers import assert_close, backend, make_absorber, small_design

DESIGNS = {
    "plain": small_design(),
    "calibrated": small_design(spectrum_keys={"continuum_error": 0.02, "shift_error": 1.5}),
    "held": small_design(priors={"sigma_v": 15.0, "U0_hat": 3e-3, "sigma_y": 0.7, "Z_C": 4e-5}),
    "held column": small_design(priors={"N0_hat": 1e19}, model={"cells": 19, "f_nu": 0.8}),
}


def tasks_for(design, options=None):
    problem = first_problem(make_absorber(design).system)
    start = draw_from_prior(problem, 5, np.random.default_rng(4))
    chains = untuned_chains(problem, start.position)
    return (
        Sample(
            problem,
            chains._replace(step=chains.step / 3),
            Stream(7, 2**32 - 5, 1),
            np.geomspace(1e-4, 1e-3, 4),
            5,
            2,
            0.1,
        ),
        Anneal(
            problem, start.paper_position, Stream(7, 8, 2), 3, 6, options or PaperOptions(), 3.0
        ),
    )


def test_philox_gives_its_published_answers():
    # Random123's known-answer vectors for philox4x32-10.
    assert philox([0, 0, 0, 0], 0, 0).tolist() == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    found = philox([0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344], 0xA4093822, 0x299F31D0)
    assert found.tolist() == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


@pytest.mark.parametrize("design", DESIGNS)
def test_trajectories_follow_the_reference(design):
    task, _ = tasks_for(DESIGNS[design])
    found, expected = (backend(name).run([task])[0] for name in ("cpu", "numpy"))
    assert abs(expected.chains.position - task.chains.position).max() > 0.3
    for part, wanted in zip(
        (*found.chains, *found.draws), (*expected.chains, *expected.draws), strict=True
    ):
        assert_close(part, wanted, rtol=5e-3, atol=5e-3)
    assert_close(found.acceptance, expected.acceptance, atol=0.01)
    assert_close(found.chi_square, expected.chi_square, rtol=5e-3)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("acceptance", ["tsallis", "metropolis"])
def test_annealing_follows_the_reference(design, acceptance):
    _, task = tasks_for(DESIGNS[design], PaperOptions(acceptance=acceptance, q_dv=0.5))
    found, expected = (backend(name).run([task])[0] for name in ("cpu", "numpy"))
    assert_close(found.chi_square, expected.chi_square, rtol=5e-3)
    # A move that changes next to nothing can be taken by one and not the other.
    close = [
        np.isclose(a, b, atol=1e-3).all(axis=1)
        for a, b in zip(found.best, expected.best, strict=True)
    ]
    assert np.all(close, axis=0).sum() >= 3


@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_a_trade_moves_a_fields_scale_and_leaves_the_gas(name):
    task, _ = tasks_for(DESIGNS["plain"])
    prior = task.problem.prior
    scales = np.zeros_like(task.chains.scales)
    scales[:, prior.globals][:, prior.trades] = 0.3
    rigid = np.tile([1e9, 1.0, 1e9, 1.0], (5, 1))
    chains = task.chains._replace(scales=scales, stiffness=rigid)
    reply = backend(name).run([replace(task, chains=chains, adaptation_rate=0.0)])[0]
    moved = (reply.chains.position - chains.position)[:, prior.globals]
    assert abs(moved[:, prior.ln_scales]).max(axis=0).min() > 0.05
    for cells in (reply.draws.velocity, reply.draws.ln_u):
        assert_close(np.sort(cells[:, -1]), np.sort(cells[:, 0]), atol=1e-3)


@pytest.mark.parametrize("design", DESIGNS)
def test_mirroring_moves_a_level_and_leaves_the_gas_and_the_prior(design):
    task, _ = tasks_for(DESIGNS[design])
    prior, before = task.problem.prior, task.chains.position
    after = before.copy()
    mirror_levels(prior, after)
    assert abs(after - before)[:, prior.globals][:, prior.levels].max() > 0.5
    assert_close(*(posterior_fields(prior, x).values for x in (before, after)), atol=1e-9)
    energies = (markov_energy(prior.fields_in(x), prior.correlations)[0] for x in (before, after))
    assert_close(*energies, rtol=1e-12)


def test_the_kicks_leave_an_oscillator_an_energy_error_of_higher_order():
    def error(steps):
        time, (first, *shares) = 2 / steps, kick_shares(steps)
        x, p = 1.0, -first * time
        for share in shares:
            x += time * p
            p -= share * time * x
        return abs(x**2 + p**2 - 1)

    assert error(40) < 0.05 * (2 / 40) ** 2 / 4 * np.sin(2) ** 2  # of plain leapfrog's
    assert error(40) / error(80) > 7


def test_acceptance_rules_are_the_papers():
    rise, temperature = np.array([-1.0, 0.2, 0.6]), np.array(1.0)
    assert_close(
        acceptance_probability(PaperOptions("metropolis"), rise, temperature),
        [1, np.exp(-0.2), np.exp(-0.6)],
        rtol=1e-12,
    )
    assert_close(
        acceptance_probability(PaperOptions("tsallis"), rise, temperature),
        [1, 0.6**0.5, 0],
        rtol=1e-12,
    )


def test_replies_do_not_depend_on_threads_launches_or_neighbours(monkeypatch):
    tasks = [task for design in DESIGNS.values() for task in tasks_for(design)]
    alone = [cpu.CpuBackend(1).run([task])[0] for task in tasks]
    monkeypatch.setattr(cpu, "_OPERATIONS_PER_LAUNCH", 1)
    together = cpu.CpuBackend(3).run(tasks[::-1])[::-1]
    for one, other in zip(alone, together, strict=True):
        assert_close(one.chi_square, other.chi_square)
        assert_close(
            *(np.concatenate(getattr(x, "draws", None) or x.best, axis=-1) for x in (one, other))
        )


@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_a_diverging_trajectory_is_rejected(name):
    task, _ = tasks_for(DESIGNS["calibrated"])
    wild = replace(
        task,
        chains=task.chains._replace(step=np.full(5, 1e4)),
        betas=np.ones(2),
        adaptation_rate=0.0,
    )
    reply = backend(name).run([wild])[0]
    assert not reply.acceptance.any()
    assert np.isfinite(reply.chains.position).all()
    assert_close(reply.chi_square[:, 1], reply.chi_square[:, 0], rtol=1e-3)


def test_an_error_in_the_progress_report_stops_the_threads():
    task, _ = tasks_for(DESIGNS["plain"])

    def interrupt(fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backend("cpu").run(
            [replace(task, betas=np.ones(10**5), steps=10**4, thin=10**5)], interrupt
        )
