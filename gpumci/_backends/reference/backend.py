"""The `numpy` back end: one task after another, with a task's chains side by side in arrays."""

from collections.abc import Callable, Sequence

import numpy as np

from gpumci._backends.reference.flux import FluxModel
from gpumci._backends.reference.ionization import ionize
from gpumci._backends.reference.paper import anneal
from gpumci._backends.reference.sample import sample
from gpumci._backends.tasks import Anneal, Evaluate, Evaluated, Progress, Reply, Sample, Task
from gpumci._problem.problem import LogGas, Problem

_CHUNK = 16  # configurations evaluated at once, which bounds the memory


class NumpyBackend:
    name = "numpy"

    def concurrent_chains(self, problem: Problem) -> int:
        return 1

    def run(self, tasks: Sequence[Task], progress: Progress | None = None) -> list[Reply]:
        replies: list[Reply] = []

        def tick(fraction: float) -> None:
            if progress:
                progress((len(replies) + fraction) / len(tasks))

        # A trajectory that diverges overflows, and is then rejected for its energy.
        with np.errstate(all="ignore"):
            for task in tasks:
                model = FluxModel(task.problem)
                if isinstance(task, Sample):
                    replies.append(sample(model, task, tick))
                elif isinstance(task, Anneal):
                    replies.append(anneal(model, task, tick))
                else:
                    replies.append(_evaluate(model, task, tick))
        return replies


def _evaluate(model: FluxModel, task: Evaluate, tick: Callable[[float], None]) -> Evaluated:
    flux, chi_square, gradients = [], [], []
    for first in range(0, len(task.gas.velocity), _CHUNK):
        gas = LogGas(*(part[first : first + _CHUNK] for part in task.gas))
        for _ in range(task.repeats):
            spectrum = model(gas, ionize(task.problem, gas))
            by_gas = spectrum.gradient()[0] if task.with_gradient else ()
        flux.append(spectrum.flux)
        chi_square.append(spectrum.chi_square)
        gradients.append(by_gas)
        tick((first + len(gas.velocity)) / len(task.gas.velocity))
    parts = [np.concatenate(part) for part in zip(*gradients, strict=True)]
    return Evaluated(np.vstack(flux), np.concatenate(chi_square), LogGas(*parts) if parts else None)
