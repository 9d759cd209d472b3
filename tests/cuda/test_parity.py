"""Each test that takes `gpu` runs on the emulation and, marked `gpu`, on a real GPU."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from gpumci._backends.check_tasks import check_tasks
from gpumci._backends.cuda import launches
from gpumci._backends.cuda.backend import CudaBackend
from gpumci._backends.cuda.gpu import Gpu
from gpumci._backends.reference.backend import NumpyBackend
from gpumci._backends.self_check import check_backends, compare
from gpumci._backends.source import kernel_source
from gpumci._cli.app import app
from gpumci._results.result import load_result
from tests.cuda import problems
from tests.cuda.emulation import SANITIZED, build_library, compiler, kernel_names
from tests.cuda.problems import assert_identical
from tests.support import CASES, ROOT

SMALL_SYSTEM = f"""
redshift = 3.0
ionization = {{ table = "mf87", metallicity = -1.0 }}
model = {{ cells = 21 }}
spectra = [{{ file = '{CASES / "model-b" / "spectrum.txt"}', fwhm = 7.0 }}]
lines = [{{ id = "HI 917", window = [-60, 60] }}, {{ id = "CIV 1548", window = [-60, 60] }}]
"""


def mixed_tasks():
    chosen = problems.calibrated(), problems.roomy(), problems.held(), problems.multiphase()
    return [task for problem in chosen for task in check_tasks(problem, chains=1)]


def test_absorbers_of_different_sizes_agree_with_the_reference(gpu):
    tasks = mixed_tasks() + check_tasks(problems.large(), chains=1)
    tasks.append(replace(tasks[0], with_gradient=False, repeats=2))
    assert all(t.problem.prior.cells % 32 and len(t.problem.pixels.flux) % 32 for t in tasks)
    agreement = compare(CudaBackend(gpu).run(tasks), NumpyBackend().run(tasks))
    assert agreement.passed, agreement.differences
    assert agreement.worst("Evaluated.flux") < 1e-4


def test_they_share_a_launch(machine, monkeypatch):
    monkeypatch.setattr(launches, "STREAMS", 1)
    machine.multiprocessors = 3
    CudaBackend(Gpu(0), True).run([check_tasks(problems.held(), chains=n)[0] for n in (1, 2)])
    assert [launch.blocks for launch in machine.launches()] == [3]


@pytest.mark.parametrize("error", [2**-22, -(2**-22)])
def test_the_self_check_runs_every_kernel_and_allows_for_a_gpus_rounding(machine, error):
    """So a new kernel fails here until check_tasks has a task for it, and then is in every test."""
    machine.function_error, machine.check_accesses = error, False
    assert check_backends(CudaBackend(Gpu(0))).passed
    launched = {launch.kernel for launch in machine.launches()}
    assert launched == set(kernel_names(kernel_source("cuda")))


def test_a_reply_depends_on_no_neighbour_launch_or_kind_of_memory(gpu, monkeypatch):
    tasks = mixed_tasks()
    together = CudaBackend(gpu, use_shared_memory=True).run(tasks)
    monkeypatch.setattr(launches, "OPERATIONS_PER_LAUNCH", 1)
    apart = CudaBackend(gpu, use_shared_memory=False)
    assert_identical(together, [apart.run([task])[0] for task in tasks])


def test_no_order_of_threads_and_no_garbage_changes_a_bit(machine):
    backend, tasks = CudaBackend(Gpu(0)), check_tasks(problems.calibrated(), chains=1)
    first = backend.run(tasks)
    for machine.order in (1, 2, 3):
        assert_identical(first, backend.run(tasks))


@pytest.mark.parametrize("wild", [np.nan, 1e30, -1e30])
def test_a_chain_that_has_diverged_stays_in_bounds_and_in_step(gpu, wild):
    evaluate, sample, anneal = check_tasks(problems.calibrated(), chains=1)
    tasks = [
        replace(evaluate, gas=type(evaluate.gas)(*(wild * part for part in evaluate.gas))),
        replace(sample, chains=sample.chains._replace(step=np.array([wild]))),
        replace(anneal, position=wild * anneal.position, iterations=1),
    ]
    backend = CudaBackend(gpu)
    *_, sampled, _, sound = backend.run([*tasks, evaluate])
    assert not sampled.acceptance.any()
    assert_identical([sound], backend.run([evaluate]))


def test_the_sanitizers_find_nothing():
    build_library(kernel_source("cuda"), SANITIZED)
    runtime = subprocess.check_output([compiler(), "-print-file-name=libasan.so"], text=True)
    options = "detect_leaks=0:detect_stack_use_after_return=0"
    run = subprocess.run(
        [sys.executable, "-m", "tests.cuda.sanitized"],
        cwd=ROOT,
        env={**os.environ, "LD_PRELOAD": runtime.strip(), "ASAN_OPTIONS": options},
        capture_output=True,
        text=True,
        check=False,
    )
    # It ends by giving a kernel too little memory, to show that they are watching.
    assert run.stdout == "clean\n", run.stderr
    assert "ERROR: AddressSanitizer" in run.stderr


def fit(system, path, backend, *options):
    arguments = ["fit", str(system), "-o", str(path), "--backend", backend, *options]
    run = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert run.exit_code == 0, run.output
    return load_result(path).summary()


@pytest.mark.parametrize("method", ["posterior", "paper"])
def test_a_short_fit_runs_from_the_command_line_to_a_result_file(gpu, method, tmp_path):
    system = tmp_path / "system.toml"
    system.write_text(SMALL_SYSTEM)
    options = "--method", method, "--chains", "1", "--budget", "100"
    summary = fit(system, tmp_path / "cuda.h5", "cuda", *options)
    fit(system, tmp_path / "cpu.h5", "cpu", *options)
    assert summary["backend"] == "cuda"
    assert summary["quantities"]["N_CIV"]["median"] > 0
    # The two draw the same random numbers, and part only as their rounding errors grow.
    with h5py.File(tmp_path / "cuda.h5") as one, h5py.File(tmp_path / "cpu.h5") as other:
        assert one["history/chi2"][0, 0] == pytest.approx(other["history/chi2"][0, 0], rel=0.01)


@pytest.mark.parametrize("gpu", [pytest.param("real", marks=pytest.mark.gpu)], indirect=True)
def test_a_whole_fit_finds_the_truth(gpu, tmp_path):
    summary = fit(CASES / "model-b" / "system.toml", tmp_path / "out.h5", "cuda")
    truth = json.loads((CASES / "model-b" / "truth.json").read_text())["quantities"]
    assert summary["status"] == "ok"
    for name in ("N_HI", "N_CIV", "N_SiIV", "Z_C", "T_HI"):
        assert summary["quantities"][name]["median"] == pytest.approx(truth[name], rel=0.1), name
