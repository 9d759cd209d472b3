"""A GPU's process. It only copies and launches: the workers do all else for its fits."""

from collections.abc import Callable
from contextlib import suppress
from queue import Empty, Queue
from typing import Any

from gpumci._backends.cuda.arena import AMPLE, Arena, Room
from gpumci._backends.cuda.backend import CudaBackend
from gpumci._backends.cuda.gpu import GpuFullError
from gpumci._backends.cuda.launches import SECONDS_BETWEEN_LOOKS, LaunchQueue
from gpumci._backends.cuda.trust import open_gpu
from gpumci._survey.messages import Delivery, Order, Ready, Recall
from gpumci._survey.processes import Parent

_LEAST_ROOM = Room(2**21, 2**21, 2**19)  # for a real absorber or two


class Server:
    def __init__(self, backend: CudaBackend, send: Callable[[Any], None]) -> None:
        self.orders: Queue[Order | Recall] = Queue()
        self._backend, self._send = backend, send
        self._queue = LaunchQueue(backend.gpu, Arena(backend.gpu, AMPLE, _LEAST_ROOM))

    def step(self) -> None:
        with suppress(Empty):
            self._add(self.orders.get(timeout=SECONDS_BETWEEN_LOOKS if self._queue.busy else None))
            while True:
                self._add(self.orders.get_nowait())
        for number, result in self._queue.advance():
            self._send(Delivery(number, result))

    def _add(self, order: Order | Recall) -> None:
        if isinstance(order, Recall):
            if self._queue.withdraw(order.number):
                self._send(Delivery(order.number, None))
            return
        try:
            self._queue.add(order.number, order.call, self._backend.shared_bytes(order.call))
        except GpuFullError as error:
            self._send(Delivery(order.number, error))


def serve(parent: Parent) -> None:
    deliveries: Queue[Delivery] = Queue()  # a full pipe must not hold up the next launch
    server = Server(open_gpu(parent.receive()), deliveries.put)
    parent.repeat_in_thread(lambda: parent.send(deliveries.get()))
    parent.repeat_in_thread(server.step)
    parent.send(Ready(None))
    while True:
        server.orders.put(parent.receive())


if __name__ == "__main__":
    crew = Parent()
    crew.repeat(lambda: serve(crew))
