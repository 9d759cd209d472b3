"""One absorber's fit, and the contents of the files that it leaves."""

import json
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpumci._comparison.ranking import Comparison
from gpumci._comparison.weighing import compare_tables
from gpumci._fitting import invert
from gpumci._inference.inversion import Inversion
from gpumci._inference.procedure import Procedure
from gpumci._results.result import Result, load_result, make_result, record_of
from gpumci._results.storage import write_record
from gpumci._survey.jobs import Failed, Fitted, Loaded

FINGERPRINT_TAG, COMPARISON_TAG = "fingerprint", "comparison"
RANKED = ("verdict", "log_evidence", "log_evidence_error")
_PLOT_DPI = 110


def fit(loaded: Loaded, backend: str) -> Procedure[Any]:
    plan = loaded.job.plan
    if plan.tables:
        return compare_tables(loaded.system, plan.tables, plan.settings, backend)
    return invert(loaded.system, plan.settings, backend)


def products(loaded: Loaded, outcome: Inversion | Comparison) -> Fitted | Failed:
    tags = {FINGERPRINT_TAG: loaded.fingerprint}
    if isinstance(outcome, Comparison):
        best, *others = outcome.results.values()
        comparison = _comparison(outcome, loaded.labels)
        tags[COMPARISON_TAG] = json.dumps(comparison)
        lower = dict(zip((x["table"] for x in comparison["ranking"][1:]), others, strict=True))
    else:
        best, lower = make_result(outcome), {}
    if lost := _not_finite(record_of(best).summary):
        return Failed(
            f"the fit gave no finite {', '.join(lost)}. Look for extreme fluxes or errors in the "
            "windows, and mask them."
        )
    files = {table: _file_content(result, {}) for table, result in lower.items()}
    return Fitted(_file_content(best, tags), files)


def velocity_plot(content: bytes) -> bytes:
    from gpumci._figures.stack import stack_image

    with _scratch_file() as path:
        path.write_bytes(content)
        result = load_result(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        return stack_image(result, _PLOT_DPI)


def _comparison(comparison: Comparison, labels: Mapping[str, str]) -> dict[str, Any]:
    ranking = [
        {"table": labels[entry["table"]], **{key: entry[key] for key in RANKED}}
        for entry in comparison.ranking()
    ]
    return {"ranking": ranking, "systematics": comparison.systematics()}


def _not_finite(summary: Mapping[str, Any]) -> list[str]:
    values = {name: estimate["median"] for name, estimate in summary["quantities"].items()}
    values["chi-square"] = summary["chi2_per_pixel"]
    return [name for name, value in values.items() if value is None]


def _file_content(result: Result, tags: Mapping[str, str]) -> bytes:
    with _scratch_file() as path:
        write_record(record_of(result), path, tags)
        return path.read_bytes()


@contextmanager
def _scratch_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="gpumci-") as scratch:
        yield Path(scratch, "result.h5")
