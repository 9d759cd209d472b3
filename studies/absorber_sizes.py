"""Record what studies/cuda_queue.py replays, from the results that studies/real.py left.

python -m studies.absorber_sizes [FOLDER]

absorber_sizes.csv gets each absorber's size, on the velocity grid that its stored gas asks for, and
the gradients that each of its chains took. host_seconds.json gets the CPU time of a worker's steps,
from fitting again the three absorbers of median cost. It takes about a minute.
"""

import argparse
import csv
import json
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from gpumci._backends.cpu import CpuBackend
from gpumci._backends.packing.absorber import pack_absorber
from gpumci._backends.packing.calls import Call
from gpumci._backends.tasks import Progress, Reply
from gpumci._collector import collect_rarely
from gpumci._inference.adaptation import problem_for
from gpumci._inference.inversion import Settings
from gpumci._inference.procedure import run_alone
from gpumci._results.storage import read_record
from gpumci._survey.catalog import read_catalog
from gpumci._survey.jobs import Fit, Loaded, load
from gpumci._survey.planning import make_plan
from gpumci._survey.products import fit, products, velocity_plot
from studies.real import OUTPUT

SIZES = Path(__file__).with_name("absorber_sizes.csv")
HOST_SECONDS = Path(__file__).with_name("host_seconds.json")


class TimedBackend(CpuBackend):
    """Counts the kernels' share of a fit, which a GPU would take from the worker."""

    def __init__(self) -> None:
        super().__init__(1)
        self.seconds: Counter[str] = Counter()
        self.operations = self.tasks = 0

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        start = time.process_time()
        yield
        self.seconds[step] += time.process_time() - start

    def _run_calls(self, calls: Sequence[Call], progress: Progress) -> list[Reply]:
        [call] = calls
        self.operations += len(call.states) * call.chain_operations
        self.tasks += 1
        raw = Call(**vars(call) | {"reply": lambda *result: result})
        with self.timing("kernels"):
            [result] = super()._run_calls([raw], progress)
        return [call.reply(*result)]


def drafted(folder: Path) -> Loaded:
    catalog = folder / "row.csv"
    return load(Fit(make_plan(catalog, Settings(), None, None), read_catalog(catalog).rows[0], 1))


def size_of(folder: Path) -> dict[str, str | int]:
    [path] = (folder / "batch").glob("*.h5")
    record, system = read_record(path), drafted(folder).system
    problem = run_alone(problem_for(system, record.gas), CpuBackend(1))
    packed = pack_absorber(problem)
    return {
        "name": folder.name,
        "lines": len(system.windows),
        "pixels": len(problem.pixels.flux),
        "operations": packed.operations,
        "workspace_bytes": 4 * packed.workspace,
        "gradients": record.summary["evaluations"] // record.summary["chains"],
    }


def host_seconds(folders: list[Path]) -> dict[str, float]:
    backend = TimedBackend()
    velocity_plot(next((folders[0] / "batch").glob("*.h5")).read_bytes())  # for its imports
    for folder in folders:
        job = drafted(folder).job  # a batch drafts while it checks the rows
        with backend.timing("loading"):
            loaded = load(job)
        with backend.timing("fitting"):
            outcome = run_alone(fit(loaded, "cpu"), backend)
        with backend.timing("summarizing"):
            result = products(loaded, outcome).result
        with backend.timing("plotting"):
            velocity_plot(result)
    seconds = backend.seconds
    found = {step: seconds[step] / len(folders) for step in ("loading", "summarizing", "plotting")}
    found["between_tasks"] = (seconds["fitting"] - seconds["kernels"]) / backend.tasks
    found["tasks"] = backend.tasks / len(folders)
    found["for_an_operation"] = seconds["kernels"] / backend.operations
    return {step: float(f"{value:.3g}") for step, value in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, default=OUTPUT, help="of studies/real.py")
    place = parser.parse_args().folder
    costs = {x.parent: json.loads(x.read_text())["seconds"] for x in place.glob("*/cost.json")}
    if not costs:
        parser.error(f"{place} holds no results. Run studies/real.py first.")
    collect_rarely()
    rows = [size_of(folder) for folder in sorted(costs)]
    with SIZES.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    usual = sorted(costs, key=costs.__getitem__)[max(len(costs) // 2 - 1, 0) :][:3]
    HOST_SECONDS.write_text(json.dumps(host_seconds(usual), indent=2) + "\n")


if __name__ == "__main__":
    main()
