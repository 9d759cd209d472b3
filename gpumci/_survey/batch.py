"""A batch from start to end: check every row, fit what is missing, write the tables."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from gpumci._errors import InputError
from gpumci._files.writing import prepare_file
from gpumci._survey.catalog import Catalog
from gpumci._survey.cluster import Cluster
from gpumci._survey.crew import Crew
from gpumci._survey.entries import failed_entry, fitted_entry, spooled
from gpumci._survey.folder import ECSV_NAME, FITS_NAME, PAGE_NAME, Folder, file_key
from gpumci._survey.jobs import Check, Checked, Draw, Failed, Fit, Job, Plan
from gpumci._survey.messages import Hardware
from gpumci._survey.page import status_counts, write_page
from gpumci._survey.progress import progress
from gpumci._survey.rows import Row
from gpumci._survey.tables import OutputTable
from gpumci._version import __version__

Pool = Crew | Cluster
_SECONDS_BETWEEN_LOOKS = 5  # at how many workers there are


@dataclass
class Batch:
    catalog: Catalog
    folder: Folder
    plan: Plan
    hardware: Hardware
    scheduler: str | None
    say: Callable[[str], None]
    failures: dict[int, str] = field(default_factory=dict)  # reasons, by row number

    def dry_run(self) -> str:
        """Writes nothing. Returns what a run would do, in a line."""
        with self._pool() as pool:
            kept, missing = self._check(pool, with_warnings=True)
        return f"{len(missing)} to fit, {len(kept)} already done, {len(self.failures)} bad"

    def run(self) -> str:
        """Returns how the rows ended, in a line."""
        with self.folder.locked(self._warn):
            for name in (ECSV_NAME, FITS_NAME, PAGE_NAME):
                prepare_file(self.folder.path / name, (self.catalog.path,))
            with _advice_on_writing():
                with self._pool() as pool:
                    kept, missing = self._check(pool, with_warnings=False)
                    self._fit(pool, missing, kept)
                counts = self._publish()
        return f"{counts} ({len(kept)} kept from an earlier run)" if kept else counts

    @contextmanager
    def _pool(self) -> Iterator[Pool]:
        address, hardware = self.scheduler, self.hardware
        pool = Crew(hardware) if address is None else Cluster(address, hardware)
        with closing(pool):
            for note in pool.notes:
                self.say(note)
            yield pool

    def _check(self, pool: Pool, with_warnings: bool) -> tuple[list[Row], list[Row]]:
        """The sound rows that have a result, and those that need one."""
        rows, faults = self.catalog.rows, self.catalog.faults
        for warning in self.catalog.warnings:
            self._warn(warning)
        for number, fault in sorted(faults.items()):
            self._fail(rows[number - 1], fault)
        sound = [row for row in rows if row.number not in faults]
        results = {file_key(self.folder.result(row.name)): row for row in sound}
        results.pop(None, None)
        kept, missing, pixels = list[Row](), list[Row](), dict[int, int]()
        with progress("checking", len(rows), failed=len(faults)) as count:
            for job, outcome in _answers(pool, (Check(self.plan, x, len(sound)) for x in sound)):
                row = job.row
                if isinstance(outcome, Failed):
                    self._fail(row, outcome.reason)
                else:
                    _spare_inputs(outcome, results)
                    for warning in outcome.warnings if with_warnings else ():
                        self._warn(f"{self._place(row)}: {warning}")
                    held = self.folder.holds(row.name, outcome.fingerprint, self.hardware.backend)
                    (kept if held else missing).append(outcome.row)
                    pixels[row.number] = outcome.pixels
                count(not isinstance(outcome, Failed))
        # A large absorber that started last would end long after all the others.
        missing.sort(key=lambda row: (-pixels[row.number], row.number))
        return kept, missing

    def _fit(self, pool: Pool, missing: list[Row], kept: list[Row]) -> None:
        """A result is stored as soon as it comes, and its plot asked for then."""
        plan, folder = self.plan, self.folder
        undrawn = (row for row in kept if not folder.plot(row.name).exists())
        jobs = chain(
            (Fit(plan, row, len(missing)) for row in missing),
            (Draw(plan, row, 1, folder.result(row.name).read_bytes()) for row in undrawn),
        )
        urgent: list[Job] = []
        with progress("fitting", len(self.catalog.rows), len(kept), len(self.failures)) as count:
            for job, outcome in _answers(pool, jobs, urgent):
                if isinstance(job, Draw):
                    self._keep_plot(job.row, outcome)
                elif isinstance(outcome, Failed):
                    self._fail(job.row, outcome.reason)
                    count(False)
                else:
                    folder.store(job.row.name, outcome)
                    urgent.append(Draw(plan, job.row, 1, outcome.result))
                    count(True)

    def _keep_plot(self, row: Row, image: bytes | Failed) -> None:
        if isinstance(image, Failed):
            self._warn(f"{self._place(row)}: its plot cannot be drawn: {image.reason}")
        else:
            self.folder.store_plot(row.name, image)

    def _publish(self) -> str:
        self.say("writing the tables and the review page")
        made = (
            failed_entry(row, self.failures[row.number])
            if row.number in self.failures
            else fitted_entry(row, self.folder)
            for row in self.catalog.rows
        )
        settings, path = self.plan.settings, self.folder.path
        meta = {
            "CREATOR": f"gpumci {__version__}",
            "METHOD": settings.method,
            "SEED": settings.seed,
        }
        with spooled(made, path) as entries:
            table = OutputTable(entries, self.catalog.columns, meta)
            table.write_ecsv(path / ECSV_NAME)
            write_page(entries, self.folder, f"Survey of {self.catalog.path.name}")
            if obstacle := table.fits_obstacle():
                (path / FITS_NAME).unlink(missing_ok=True)
                self._warn(f"{FITS_NAME} is not written: {obstacle}.")
            else:
                table.write_fits(path / FITS_NAME)
            return status_counts(entries)

    def _fail(self, row: Row, reason: str) -> None:
        self.failures[row.number] = reason
        self.say(_printable(f"failed: {self._place(row)}: {reason}"))

    def _place(self, row: Row) -> str:
        return f"{self.catalog.path}, row {row.number} ({row.name[:80]})"

    def _warn(self, warning: str) -> None:
        self.say(_printable(f"warning: {warning}"))


def _answers(
    pool: Pool, jobs: Iterator[Job], urgent: list[Job] | None = None
) -> Iterator[tuple[Job, Any]]:
    """As they come. Only enough are asked for to keep the pool busy; `urgent` may be added to."""
    asked: dict[Future[Any], Job] = {}
    while True:
        while urgent:
            job = urgent.pop()
            asked[pool.submit(job)] = job
        for job in islice(jobs, max(pool.places() - len(asked), 0)):
            asked[pool.submit(job)] = job
        if not asked:
            return
        done = wait(asked, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done
        for future in sorted(done, key=lambda future: future.exception() is not None):
            yield asked.pop(future), future.result()


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _spare_inputs(checked: Checked, results: dict[Any, Row]) -> None:
    """A spectrum may well be called NAME.h5."""
    for path in checked.files:
        if row := results.get(file_key(path)):
            raise InputError(
                f"{path}: this is an input, and the result of row {row.number} would replace it. "
                "Choose another output folder."
            )


@contextmanager
def _advice_on_writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(
            f"{error.strerror or error}. Finished results are kept: make room or mend the cause, "
            "and run the same command again."
        ) from error
