"""How much of a gradient's arithmetic is vectorized, and what share of the core's peak it reaches.

It counts the instructions that run, with valgrind, and reads them with objdump: x86 with AVX2 only.
"""

import os
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from speed import HERE, hundred_cells

from gpumci._backends.compiler import load_kernels
from gpumci._backends.cpu import CpuBackend
from gpumci._backends.packing.batch import pack_batch
from gpumci._backends.packing.calls import call_for
from gpumci._backends.tasks import Evaluate
from gpumci._benchmark import seconds_for_one_repeat

REPEATS = 100
PROCESSOR = "-mno-avx512f"  # valgrind cannot run those instructions
ARITHMETIC = re.compile(r"v(add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)([ps])s\s")


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def instructions(library: str) -> dict[int, tuple[str, str]]:
    """By address: the function, and the instruction's text."""
    found, function = {}, ""
    for line in output_of("objdump", "-dC", "--no-show-raw-insn", library).splitlines():
        if heading := re.match(r"[0-9a-f]+ <(\w+)", line):
            function = heading[1]
        elif row := re.match(r" +([0-9a-f]+):\t(.*)", line):
            found[int(row[1], 16)] = function, row[2]
    return found


def executions(profile: Path, library: str) -> Counter[int]:
    counts: Counter[int] = Counter()
    inside = after_call = False
    for line in profile.read_text().splitlines():
        if line.startswith("ob="):
            inside = line.endswith(library)
        elif line.startswith("0x") and inside and not after_call:
            counts[int(line.split()[0], 16)] += int(line.split()[-1])
        after_call = line.startswith("calls=")  # the next cost is the callee's
    return counts


def main(folder: Path) -> None:
    os.environ["CXX"] = f"g++ {PROCESSOR}"
    problem, gas = hundred_cells()
    task = Evaluate(problem, problem.from_gas(gas), with_gradient=True, repeats=REPEATS)
    batch, library = pack_batch([call_for(task)], 1e18), load_kernels()._name
    files = [folder / name for name in ("inputs", "jobs", "memory", "workspace")]
    arrays = batch.inputs, batch.jobs, batch.memory, np.zeros(batch.workspace, np.float32)
    for path, array in zip(files, arrays, strict=True):
        array.tofile(path)
    driver, profile = folder / "driver", folder / "profile"
    output_of(
        "g++",
        "-std=c++17",
        "-O2",
        "-march=native",
        PROCESSOR,
        HERE / "arithmetic.cpp",
        "-o",
        driver,
        "-ldl",
    )
    options = (
        "--dump-instr=yes",
        "--compress-pos=no",
        "--compress-strings=no",
        f"--callgrind-out-file={profile}",
    )
    output_of("valgrind", "--tool=callgrind", *options, driver, library, *files)

    code, executed, operations, scalar = instructions(library), Counter(), Counter(), Counter()
    for address, count in executions(profile, library).items():
        function, text = code[address]
        executed[function] += count / REPEATS
        if found := ARITHMETIC.match(text):
            lanes = 1 if found[2] == "s" else 8 if "ymm" in text else 4
            amount = count / REPEATS * lanes * (2 if found[1].startswith("f") else 1)
            operations[function] += amount
            scalar[function] += amount * (lanes == 1)
    for function, count in executed.most_common(6):
        vectorized = 1 - scalar[function] / operations[function]
        print(f"{function:16} {count:7.0f} instructions, {vectorized:.1%} of arithmetic in vectors")
    rate = operations.total() / seconds_for_one_repeat(CpuBackend(1), task, 2.0)
    peak = max(float(output_of(driver, "peak")) for _ in range(10))
    print(f"{rate / 1e9:.1f} of a peak of {peak / 1e9:.1f} Gflop/s: {rate / peak:.0%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
