"""The share of the demo's time outside pw.x and the friction program: `python -m benchmarks.demo_overhead`.

Further arguments replace the command, as in `python -m benchmarks.demo_overhead make demo`.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil


def is_working():
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            words = process.cmdline()
            if "aiida.in" in words or "parent/out/aiida.save" in words:
                return True
    return False


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        demo = subprocess.Popen(sys.argv[1:] or [sys.executable, "-m", "aiida_friction", "demo", "--directory", folder])
        start, samples = time.perf_counter(), []
        while demo.poll() is None:
            samples.append(is_working())
            time.sleep(0.5)
    print(
        f"{1 - sum(samples) / len(samples):.0%} of {time.perf_counter() - start:.0f} s were outside both (target 20 %)"
    )
