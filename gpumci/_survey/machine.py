"""What the user's choice of hardware means on this machine. It may claim every GPU."""

from gpumci._backends.cpu import usable_cores
from gpumci._backends.pace import Pace, remembered_pace, typical_problem
from gpumci._backends.selection import check_choice, open_backend, open_processor, usable_gpus
from gpumci._errors import BackendError
from gpumci._survey.messages import Hardware, Machine


def examine(hardware: Hardware) -> Machine:
    notes: list[str] = []
    check_choice(hardware.backend, hardware.device)
    if hardware.device is not None:
        return _gpus_alone([hardware.device], notes)
    numbers = usable_gpus(notes.append) if hardware.backend in ("auto", "cuda") else []
    if numbers and hardware.backend == "cuda":
        return _gpus_alone(numbers, notes)
    if numbers:
        return _gpus_and_cores(numbers, hardware.threads or usable_cores(), notes)
    backend = open_backend(hardware.backend, 1, None, notes.append)
    if backend.name == "cuda":  # it failed a moment ago, and works now
        return _gpus_alone([0], [])
    return Machine(backend.name, {}, None, list(dict.fromkeys(notes)))


def _gpus_alone(numbers: list[int], notes: list[str]) -> Machine:
    gpus = {number: open_backend("cuda", device=number) for number in numbers}
    slots = {number: gpu.concurrent_chains(typical_problem()) for number, gpu in gpus.items()}
    return Machine(None, slots, None, [*notes, f"back end: cuda, on {_listed(numbers)}"])


def _gpus_and_cores(numbers: list[int], cores: int, notes: list[str]) -> Machine:
    processor = open_processor(cores)
    if processor.name == "numpy":
        return _gpus_alone(numbers, notes)
    paces: dict[int, Pace] = {}
    for number in numbers:
        try:
            paces[number] = remembered_pace(open_backend("cuda", device=number))
        except BackendError as error:
            notes.append(f"warning: {error}")
    if not paces:
        return Machine(processor.name, {}, None, [*notes, "back end: cpu"])
    cpu = remembered_pace(processor)
    ratio = sum(pace.rate for pace in paces.values()) / cpu.rate
    notes.append(
        f"back end: cpu, and cuda on {_listed(list(paces))} if that shortens the batch (when full, "
        f"cuda was measured at {ratio:.2g} times cpu's speed)"
    )
    slots = {number: pace.slots for number, pace in paces.items()}
    return Machine(processor.name, slots, (list(paces.values()), cpu), notes)


def _listed(numbers: list[int]) -> str:
    return f"GPU {', '.join(map(str, numbers))}"
