"""Wall time and peak memory of the friction program, as a user starts it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

# mpirun refuses root, which containers often are.
os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1", OMP_NUM_THREADS="1")

_WITH_PEAK = """
import re, sys
from aiida_friction.cli import main
main(standalone_mode=False)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
"""


@dataclass
class Measurement:
    seconds: float
    peak_MB: float
    results: list
    system: dict


def measure(folder, *options, threads=2, ranks=1):
    from aiida_friction.io.results import read_report

    with tempfile.TemporaryDirectory() as scratch:
        launcher = ["mpirun", "-np", str(ranks)] if ranks > 1 else []
        arguments = [
            "compute",
            folder,
            *options,
            "--threads",
            str(threads),
            "--json",
            "--output",
            f"{scratch}/result.h5",
        ]
        start = time.perf_counter()
        done = subprocess.run([*launcher, sys.executable, "-c", _WITH_PEAK, *arguments], capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if done.returncode:
            sys.exit(done.stderr)
        system = read_report(f"{scratch}/result.h5").system.values
    return Measurement(seconds, int(done.stderr.split()[-1]) * 1.024e-3, json.loads(done.stdout)["results"], system)
