"""The emulation under the address and undefined-behaviour sanitizers, in a process of its own."""

import pytest

from gpumci._backends.check_tasks import check_tasks
from gpumci._backends.cuda.backend import CudaBackend
from gpumci._backends.cuda.gpu import Gpu
from tests.cuda import problems
from tests.cuda.emulation import SANITIZED
from tests.cuda.stand_in import Machine, RawKernel

if __name__ == "__main__":
    patch = pytest.MonkeyPatch()
    Machine(instruments=SANITIZED, check_accesses=False).install(patch)
    for problem, shared in ((problems.calibrated(), True), (problems.roomy(), False)):
        CudaBackend(Gpu(0), use_shared_memory=shared).run(check_tasks(problem, chains=1))
    print("clean", flush=True)

    launch = RawKernel.__call__
    patch.setattr(
        RawKernel, "__call__", lambda *a, shared_mem: launch(*a, shared_mem=shared_mem - 4)
    )
    CudaBackend(Gpu(0), use_shared_memory=True).run(check_tasks(problems.calibrated(), chains=1))
