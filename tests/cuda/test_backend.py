"""How the back end treats a GPU: its memory, its time and the traffic to it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from gpumci._backends.check_tasks import check_tasks
from gpumci._backends.cuda import launches
from gpumci._backends.cuda.backend import CudaBackend
from gpumci._backends.cuda.gpu import Gpu
from gpumci._backends.packing.absorber import pack_absorber
from gpumci._errors import BackendError
from tests.cuda import problems
from tests.cuda.problems import assert_identical


def run(tasks, progress=None):
    return CudaBackend(Gpu(0), use_shared_memory=True).run(tasks, progress)


def workspace_bytes(problem):
    return 4 * pack_absorber(problem).workspace


def kinds(machine):
    return [event.kind for event in machine.log]


@pytest.mark.parametrize("unforeseen", [False, True])
def test_too_little_memory_runs_single_chains_in_turn(machine, unforeseen):
    _, sample, anneal = check_tasks(problems.held(), chains=3)
    tasks = [replace(sample, betas=sample.betas[:1]), anneal, replace(anneal, iterations=1)]
    whole = run(tasks)
    machine.log.clear()
    one_chain = 4 * pack_absorber(problems.held()).words.size + 1400
    machine.memory_bytes, machine.claimed_free_bytes = one_chain, 2**30 if unforeseen else None
    fractions = []
    assert_identical(whole, run(tasks, fractions.append))
    assert [launch.blocks for launch in machine.launches()] == [1] * 9
    assert ("out of memory" in kinds(machine)) == unforeseen
    assert fractions == sorted(fractions)
    assert fractions[-1] == pytest.approx(1)
    assert machine.used_bytes == 0


def test_no_room_for_one_chain_is_an_error_with_a_mend(machine):
    machine.memory_bytes = 1000
    with pytest.raises(BackendError, match=r"ran out of memory on GPU 0.*--device"):
        run(check_tasks(problems.held()))


def test_an_absorber_too_large_for_shared_memory_runs_and_leaves_its_neighbour_there(machine):
    small, large = problems.held(), problems.calibrated()
    tasks = [check_tasks(large)[0], check_tasks(small, chains=1)[0]]
    roomy = run(tasks)
    machine.log.clear()
    machine.shared_bytes = workspace_bytes(large) - 4
    assert_identical(roomy, run(tasks))
    found = [(launch.blocks, launch.shared_bytes) for launch in machine.launches()]
    assert found == [(2, 0), (1, workspace_bytes(small))]


def test_shared_memory_beyond_the_default_is_asked_for_on_each_gpu(machine):
    machine.gpus, machine.shared_bytes, machine.check_accesses = 2, 227 * 1024, False
    for number in (0, 1):
        CudaBackend(Gpu(number), True).run(check_tasks(problems.large(), chains=1)[:1])
    assert [launch.gpu for launch in machine.launches()] == [0, 1]
    assert all(launch.shared_bytes > 48 * 1024 for launch in machine.launches())


@pytest.mark.parametrize("in_shared", [True, False])
def test_many_chains_are_shared_among_launches(machine, in_shared):
    task, machine.multiprocessors = check_tasks(problems.held(), chains=9)[0], 9
    whole = run([task])
    machine.multiprocessors = 4
    assert_identical(whole, CudaBackend(Gpu(0), in_shared).run([task]))
    assert [launch.blocks for launch in machine.launches()] == [9, 4, 4, 1]


def test_long_work_is_cut_up_and_stays_on_the_gpu(machine, monkeypatch):
    task = problems.long_annealing(problems.held())
    one_iteration = 2 * task.moves * pack_absorber(task.problem).operations
    monkeypatch.setattr(launches, "OPERATIONS_PER_LAUNCH", 2 * one_iteration)
    run([task])
    traffic = [kind for kind in kinds(machine) if kind in ("upload", "launch", "download")]
    assert traffic == ["upload"] * 2 + ["upload", "launch"] * 4 + ["download"]
    assert [event.words for event in machine.log if event.kind == "upload"][2:] == [8] * 4


def test_ctrl_c_is_heard_between_launches(machine, monkeypatch):
    def interrupt(fraction):
        raise KeyboardInterrupt

    monkeypatch.setattr(launches, "OPERATIONS_PER_LAUNCH", 1)
    with pytest.raises(KeyboardInterrupt):
        run([problems.long_annealing(problems.held())], interrupt)
    assert len(machine.launches()) == 1


def test_shared_memory_is_used_only_where_it_costs_no_block(machine):
    machine.multiprocessors, machine.blocks_per_multiprocessor = 40, 3
    machine.shared_bytes = 3 * workspace_bytes(problems.held())
    backend = CudaBackend(Gpu(0))
    for problem in (problems.held(), problems.calibrated()):
        assert workspace_bytes(problem) < machine.shared_bytes
        backend.run(check_tasks(problem, chains=1)[:1])
        with ThreadPoolExecutor(1) as pool:  # a thread with no context yet
            assert pool.submit(backend.concurrent_chains, problem).result() == 120
    assert [launch.shared_bytes > 0 for launch in machine.launches()] == [True, False]
