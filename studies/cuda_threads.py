"""The length of a gradient on a GPU, counted in the emulation: between two barriers, the loads,
stores and shuffles of the busiest thread.

python -m studies.cuda_threads [SYSTEM.toml ...]
"""

import re
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gpumci._backends.check_tasks import check_tasks
from gpumci._backends.cuda.backend import CudaBackend
from gpumci._backends.cuda.gpu import Gpu
from gpumci._backends.pace import typical_problem
from gpumci._backends.packing.absorber import pack_absorber
from gpumci._backends.reference.random import uniforms
from gpumci._backends.source import KERNELS, kernel_source
from gpumci._backends.tasks import Sample
from gpumci._inference.adaptation import first_problem
from gpumci._problem.problem import Problem
from gpumci._system.reading import read_system
from tests.cuda.emulation import TRACED, program_for
from tests.cuda.stand_in import Machine


def function_at(place: str) -> str:
    file, _, line = place.partition(":")
    if not line:
        return place
    before = (KERNELS / file).read_text().splitlines()[: int(line)]
    return re.findall(r"^(?:STAGE|DEVICE) \S+ (\w+)\(", "\n".join(before), re.MULTILINE)[-1]


def one_step(problem: Problem) -> Counter[str]:
    """By the function that ends each stretch: a longer trajectory less a shorter one, per step."""
    task = check_tasks(problem, chains=1)[1]
    assert isinstance(task, Sample)
    task = replace(task, betas=task.betas[:1], chains=task.chains._replace(step=np.array([1e-3])))
    extra = int((0.5 + uniforms(task.stream, 1, 0, [problem.prior.size])[0, 0, 0]) * 4)
    counts: Counter[str] = Counter()
    for steps, sign in ((4, 1), (0, -1)):
        CudaBackend(Gpu(0)).run([replace(task, steps=steps)])
        for place, count in program_for(kernel_source("cuda"), TRACED).longest_threads().items():
            counts[function_at(place)] += sign * count
    return Counter({name: round(count / extra) for name, count in (+counts).items()})


def main() -> None:
    problems = {"that of `gpumci bench`": typical_problem()}
    problems |= {path: first_problem(read_system(Path(path))) for path in sys.argv[1:]}
    with pytest.MonkeyPatch.context() as patch:
        Machine().install(patch)
        for name, problem in problems.items():
            counts, operations = one_step(problem), pack_absorber(problem).operations
            print(f"{name} ({operations} operations): {counts.total()}")
            print("  " + ", ".join(f"{where} {count}" for where, count in counts.most_common()))


if __name__ == "__main__":
    main()
