"""A worker process. Its threads read and draw, fit on a core, feed a GPU, and make results."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import Queue
from typing import Any, NoReturn

from gpumci._backends.cpu import CpuBackend
from gpumci._backends.packing.calls import Call, call_for
from gpumci._backends.selection import open_backend
from gpumci._collector import collect_rarely
from gpumci._inference.procedure import Procedure, run_alone
from gpumci._survey.jobs import Check, Checked, Draw, Loaded, failure, load
from gpumci._survey.machine import examine
from gpumci._survey.messages import Answer, Assignment, Delivery, Hardware, Order, Ready
from gpumci._survey.processes import Parent
from gpumci._survey.products import fit, products, velocity_plot


class Worker:
    def __init__(self, processor: str | None, send: Callable[[Any], None]) -> None:
        self._backend = open_backend(processor, 1) if processor else None
        self._send = send
        self._assigned: Queue[Assignment] = Queue()
        self._for_core: Queue[tuple[Assignment, Loaded]] = Queue()
        self._for_gpu: Queue[tuple[int, Loaded] | Delivery] = Queue()
        self._ended: Queue[tuple[int, Loaded, Any]] = Queue()
        self._on_gpu: dict[int, tuple[Loaded, Procedure[Any], Call]] = {}

    def hear(self, message: Assignment | Delivery) -> None:
        if isinstance(message, Delivery):
            self._for_gpu.put(message)
        else:
            self._assigned.put(message)

    def read_next(self) -> None:
        assignment = self._assigned.get()
        number, job = assignment.number, assignment.job
        with self._answering_errors(number):
            if isinstance(job, Draw):
                self._send(Answer(number, velocity_plot(job.result)))
            elif isinstance(job, Check):
                self._send(Answer(number, Checked.of(load(job))))
            elif assignment.on_gpu:
                self._for_gpu.put((number, load(job)))
            else:
                self._for_core.put((assignment, load(job)))

    def fit_next(self) -> None:
        assignment, loaded = self._for_core.get()
        backend = self._backend
        assert backend
        if isinstance(backend, CpuBackend):
            backend.threads = assignment.threads
        with self._answering_errors(assignment.number):
            outcome = run_alone(fit(loaded, backend.name), backend)
            self._ended.put((assignment.number, loaded, outcome))

    def feed_next(self) -> None:
        """Takes one fit to its next task, and orders that. The others' stay on the GPU."""
        number, news = self._for_gpu.get()
        with self._answering_errors(number):
            if isinstance(news, Loaded):
                loaded, procedure, reply = news, fit(news, "cuda"), None
            else:
                loaded, procedure, call = self._on_gpu.pop(number)
                if isinstance(news, Exception):
                    raise news
                reply = call.reply(*news)
            try:
                call = call_for(procedure.send(reply).task)
            except StopIteration as end:
                self._ended.put((number, loaded, end.value))
            else:
                self._on_gpu[number] = loaded, procedure, call
                self._send(Order.of(number, call))

    def finish_next(self) -> None:
        number, loaded, outcome = self._ended.get()
        with self._answering_errors(number):
            self._send(Answer(number, products(loaded, outcome)))

    @contextmanager
    def _answering_errors(self, number: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
            self._send(Answer(number, error if is_full else failure(error)))


def serve(parent: Parent) -> NoReturn:
    """The first worker is sent the user's choice, and the others what it found."""
    given = parent.receive()
    machine = examine(given) if isinstance(given, Hardware) else given
    worker = Worker(machine.processor, parent.send)
    for step in (worker.read_next, worker.fit_next, worker.feed_next, worker.finish_next):
        parent.repeat_in_thread(step)
    parent.send(Ready(machine))
    while True:
        worker.hear(parent.receive())


if __name__ == "__main__":
    collect_rarely()
    crew = Parent()
    crew.repeat(lambda: serve(crew))
