"""Score `gpumci batch`, with its default options, on the real absorbers of ../shared/absorbers.

Each absorber is a batch of its own, so that its CPU time and memory can be told; its result is the
same as in one batch of all. It uses one core, and several copies can run side by side. Cut off, it
goes on where it was. `--report` prints the scores and draws docs/images/real-absorbers.png.
`--against` times another checkout too, by turns with this one.
"""

import argparse
import collections
import compileall
import csv
import fcntl
import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
ABSORBERS = ROOT.parent / "shared" / "absorbers"
OUTPUT = ROOT / "output" / "studies" / "real"
OTHER_OUTPUT = OUTPUT.with_name("real-against")
FIGURE = ROOT / "docs" / "images" / "real-absorbers.png"


def rows_of(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def run_batch(row: dict[str, str], checkout: Path, output: Path) -> None:
    folder = output / row["name"]
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        if (folder / "cost.json").exists():
            return
        paths = {
            key: str((ABSORBERS / row[key]).resolve()) for key in ("spectrum", "lsf") if row[key]
        }
        with (folder / "row.csv").open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream).writerows([row, (row | paths).values()])
        command = ["batch", str(folder / "row.csv"), "-o", str(folder / "batch"), "--threads", "1"]
        with (folder / "log.txt").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "gpumci", *command],
                cwd=checkout,  # `-m` looks there first
                stdout=log,
                stderr=log,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(checkout)},
            )
            _, status, usage = os.wait4(process.pid, 0)
        if os.WIFEXITED(status) and (folder / "batch" / "catalog.ecsv").exists():
            cost = {
                "seconds": usage.ru_utime + usage.ru_stime,
                "gigabytes": usage.ru_maxrss / 2**20,
            }
            (folder / "cost.json").write_text(json.dumps(cost))


def report() -> None:
    from astropy.table import Table

    spec = importlib.util.spec_from_file_location("score", ABSORBERS / "score.py")
    score = importlib.util.module_from_spec(spec)
    sys.dont_write_bytecode = True
    spec.loader.exec_module(score)
    published = collections.defaultdict(list)
    for entry in rows_of(ABSORBERS / "published.csv"):
        published[entry["name"]].append(entry)
    verdicts, costs, points = collections.Counter(), [], []
    for path in sorted(OUTPUT.glob("*/cost.json")):
        name, cost = path.parent.name, json.loads(path.read_text())
        row = Table.read(path.parent / "batch" / "catalog.ecsv")[0]
        verdict, faults, measured, detections = score.judge(row, published[name])
        verdicts[verdict] += 1
        costs.append(cost)
        print(
            f"{name:18}{verdict:8}{row['status']:14}{measured}/{detections}"
            f"{cost['seconds']:5.0f} s  {'; '.join(faults)}"
        )
        for entry in published[name]:
            ends = score.interval(row, key := entry["quantity"])
            if ends and not entry["limit"]:
                points.append((key, float(entry["value"]), *ends, row[key]))
    print(", ".join(f"{n} {verdict}" for verdict, n in verdicts.most_common()), f"of {len(costs)}")
    seconds = np.array([cost["seconds"] for cost in costs])
    print(
        f"CPU seconds: median {np.median(seconds):.1f}, nine in ten under "
        f"{np.quantile(seconds, 0.9):.0f}, most {seconds.max():.0f}. "
        f"Peak memory {max(cost['gigabytes'] for cost in costs):.2f} GB."
    )
    print_ratio()
    draw(points)


def print_ratio() -> None:
    pairs = [
        [json.loads(path.read_text())["seconds"] for path in (ours, theirs)]
        for theirs in OTHER_OUTPUT.glob("*/cost.json")
        if (ours := OUTPUT / theirs.relative_to(OTHER_OUTPUT)).exists()
    ]
    if pairs:
        medians, totals = np.median(pairs, axis=0), np.sum(pairs, axis=0)
        print(
            f"Of the {len(pairs)} that both checkouts fitted, the median takes {medians[0]:.1f} s "
            f"against {medians[1]:.1f} ({medians[0] / medians[1]:.2f}), "
            f"and all together {totals[0] / totals[1]:.2f} as long."
        )


def draw(points: list[tuple]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    kinds = {
        "log N(H I)": lambda key: key == "N_HI",
        "log N of metal ions": lambda key: key.startswith("N_") and key != "N_HI",
        "[M/H] or [X/H]": lambda key: not key.startswith("N_"),
    }
    for panel, (title, chosen) in zip(figure.subplots(1, 3), kinds.items(), strict=True):
        differences = []
        for key, value, low, high, median in (x for x in points if chosen(x[0])):
            if np.isinf([low, high]).any():
                limit, marker = (high, "v") if np.isinf(low) else (low, "^")
                panel.plot(value, limit, marker, color="C1", markersize=4)
                continue
            ours = median if key.startswith("XH_") else np.log10(median)
            panel.plot([value, value], [low, high], color="C0", linewidth=0.7)
            panel.plot(value, ours, "o", color="C0", markersize=3)
            differences.append(ours - value)
        ends = panel.get_xlim()
        panel.plot(ends, ends, color="0.6", linewidth=0.7, zorder=0)
        panel.set(title=title, xlabel="Published", ylabel="gpumci, with 95% interval or limit")
        if differences:
            print(
                f"{title}: {len(differences)} measured, median difference "
                f"{np.median(differences):+z.2f}, "
                f"median size {np.median(np.abs(differences)):.2f} dex"
            )
    figure.savefig(FIGURE, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these absorbers")
    parser.add_argument("--report", action="store_true", help="fit nothing more")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="as of an earlier commit")
    arguments = parser.parse_args()
    if not ABSORBERS.is_dir():
        sys.exit(f"{ABSORBERS} is absent. docs/calibration.md says where its spectra come from.")
    if arguments.report:
        return report()
    checkouts = {OUTPUT: ROOT}
    if arguments.against:
        checkouts[OTHER_OUTPUT] = arguments.against.resolve()
    for checkout in checkouts.values():
        compileall.compile_dir(checkout / "gpumci", quiet=1)  # as installing does
    for row in rows_of(ABSORBERS / "catalog.csv"):
        if not arguments.names or row["name"] in arguments.names:
            for output, checkout in checkouts.items():
                run_batch(row, checkout, output)
    return None


if __name__ == "__main__":
    main()
