"""The same jobs on Dask. Each Dask worker passes them to a crew of its own machine."""

import logging
import threading
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from gpumci._backends.cpu import usable_cores
from gpumci._errors import BackendError, InputError
from gpumci._survey.crew import Crew
from gpumci._survey.jobs import Failed, Job
from gpumci._survey.messages import Hardware
from gpumci._version import __version__

_CONNECT_SECONDS = 20
_crews: dict[tuple[str, Hardware], Crew] = {}  # on a Dask worker, for as long as it lives
_hiring = threading.Lock()


class Cluster:
    """Workers may come and go: Dask gives a lost worker's jobs to the others."""

    def __init__(self, address: str, hardware: Hardware) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise BackendError(
                "--scheduler needs Dask. Install gpumci's `cluster` extra, or run "
                "`pip install distributed`, here and on the workers."
            ) from None
        if not address.strip():  # Dask would start a cluster of its own
            raise InputError("--scheduler is empty. Give the address that `dask scheduler` prints.")
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). Give the "
                "address that `dask scheduler` prints, such as tcp://node1:8786."
            ) from None
        self._address, self._hardware = address, hardware
        threads = self._client.nthreads()
        self.notes = [
            f"Dask workers: {len(threads)}, with room for {sum(threads.values())} absorbers at once"
            if threads
            else "Dask workers: none yet. The batch starts when one joins."
        ]

    def places(self) -> int:
        """More than the workers hold, so that an adaptive cluster sees reason to grow."""
        try:
            return 2 * sum(self._client.nthreads().values()) + 32
        except Exception as error:
            raise self._lost(error) from None

    def submit(self, job: Job) -> Future[Any]:
        answer: Future[Any] = Future()
        try:
            task = self._client.submit(run_job, job, self._hardware, __version__, pure=False)
        except Exception as error:
            raise self._lost(error) from None
        task.add_done_callback(lambda task: self._collect(task, answer))
        return answer

    def close(self) -> None:
        # Closing a client that has lost its scheduler logs a traceback beside our own message.
        logging.getLogger("distributed.client").disabled = True
        self._client.close()

    def _collect(self, task: Any, answer: Future[Any]) -> None:
        from distributed import KilledWorker

        try:
            answer.set_result(task.result())
        except KilledWorker:
            answer.set_result(Failed("several Dask workers died while they held it. Run again."))
        except BackendError as error:
            answer.set_exception(BackendError(f"On a Dask worker: {error}"))
        except BaseException as error:  # a cancellation too
            answer.set_exception(self._lost(error))
        finally:
            task.release()

    def _lost(self, error: BaseException) -> BackendError:
        return BackendError(
            f"The Dask cluster at {self._address} failed ({type(error).__name__}: {error}). Check "
            f"that the scheduler is up, and that it and the workers have gpumci {__version__}. "
            "Finished results are kept; run the same command again."
        )


def run_job(job: Job, hardware: Hardware, version: str) -> Any:
    """A Dask task. It holds one of its worker's threads, which so count its absorbers."""
    from distributed import get_worker

    if version != __version__:
        raise BackendError(f"it has gpumci {__version__}. Install {version}, which the batch has.")
    worker = get_worker()
    threads = hardware.threads or min(worker.state.nthreads, usable_cores())
    with _hiring:
        crew = _crews.get((worker.address, hardware))
        if crew is None or crew.error:
            crew = _crews[worker.address, hardware] = Crew(replace(hardware, threads=threads))
    try:
        return crew.submit(job).result()
    except OSError as error:
        raise BackendError(f"{error.strerror}. Make room in its temporary folder.") from None
