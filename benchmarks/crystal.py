"""Core seconds of a crystal's sweep, and of one T_e against ph.x with the same pseudopotential.

    python -m benchmarks.crystal WORK_DIR sweep    # W at eight T_e: about ten core minutes
    python -m benchmarks.crystal WORK_DIR phonons  # W at one T_e, and then ph.x: about an hour

The exit status is 1 if a target is missed. An interrupted ph.x goes on from its finished wave vectors.
"""

import argparse
import os
import re
import resource
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.whole_job import job_seconds, judge

ROOM_EV = 0.025852
SWEEP_EV = [ROOM_EV, 0.1, 0.3, 0.5, 1, 2, 3, 5]
# The friction program under a shell that leaves its peak memory in kB beside the job's times.
_WITH_PEAK = """#!{python}
import resource, subprocess, sys, os
status = subprocess.call([sys.executable, "-m", "aiida_friction", *sys.argv[1:]])
open("{folder}/" + os.path.basename(os.getcwd()) + ".peak", "w").write(
    str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
sys.exit(status)
"""


def own_seconds():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def run_tungsten(work, te_eV):
    """Return the results, the core seconds of each program, and the peak memory of the Kubo sums in MB."""
    from aiida import load_profile, orm

    from aiida_friction.campaigns.launch import format_points, run_with_progress
    from aiida_friction.results.nodes import results_of
    from aiida_friction.workflows.crystal.sweep import CrystalSweepWorkChain

    load_profile()
    times = Path(tempfile.mkdtemp(dir=work))
    program = times / "friction"
    program.write_text(_WITH_PEAK.format(python=sys.executable, folder=times))
    program.chmod(0o755)
    pw = orm.load_code("pw@localhost")
    friction = orm.InstalledCode(pw.computer, str(program), label=times.name, with_mpi=False).store()
    options = {"resources": {"num_mpiprocs_per_machine": 1}, "append_text": f'times > "{times}/$(basename "$PWD")"'}
    builder = CrystalSweepWorkChain.get_builder_from_protocol(
        pw, friction, element="W", te_eV=te_eV, ti_eV=[ROOM_EV], options=options
    )
    builder.reuse = False
    sweep = run_with_progress(builder)
    seconds = Counter({"AiiDA": own_seconds()})
    for job in (node for node in sweep.called_descendants if isinstance(node, orm.CalcJobNode)):
        seconds["pw.x" if job.process_label == "PwCalculation" else "Kubo sums"] += job_seconds(job, times)
    print(format_points(results_of(sweep)))
    print(f"Core seconds: { ({name: round(value) for name, value in seconds.items()}) }")
    return results_of(sweep), seconds, max(int(path.read_text()) for path in times.glob("*.peak")) * 1.024e-3


def sweep_targets(work):
    _, seconds, peak_MB = run_tungsten(work, SWEEP_EV)
    yield "Core minutes in all", seconds.total() / 60, 15
    yield "The Kubo sums over pw.x", seconds["Kubo sums"] / seconds["pw.x"], 0.2
    yield "Their peak memory over its bound", peak_MB / 2000, 1


def phonon_targets(work):
    from validation import phonons, values
    from validation.studies import CRYSTALS, phonon_study

    (point,), seconds, _ = run_tungsten(work, [ROOM_EV])
    linewidths = phonon_study(CRYSTALS["W"], work)
    theirs = values.at_our_density_of_states(linewidths, point)
    outputs = [path.read_text() for path in phonons.work_folder(CRYSTALS["W"], work).glob("*.out")]
    clocks = [re.findall(r"(?:PWSCF|PHONON) +:(.*?)CPU", text)[-1] for text in outputs]
    spans = [span for clock in clocks for span in re.findall(r"([\d.]+)([hms])", clock)]
    phonon_seconds = sum(float(count) * {"h": 3600, "m": 60, "s": 1}[unit] for count, unit in spans)
    print(f"G is {values.coupling(point)}, and ph.x takes {phonon_seconds:.0f} core seconds.")
    print(f"It gives {values.of_linewidths(linewidths)},", end=" ")
    print(f"or {theirs} with the density of states of the tetrahedra in place of its smeared one.")
    yield "Our time over that of ph.x", seconds.total() / phonon_seconds, 0.1
    yield (
        "The relative difference of G at the same density of states",
        abs(values.coupling(point).mean / theirs.mean - 1),
        0.05,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("case", choices=("sweep", "phonons"))
    arguments = parser.parse_args()
    work = arguments.work.absolute()
    if os.environ.get("AIIDA_PATH") != str(work):
        # A second process is timed, so that the set-up does not count.
        work.mkdir(parents=True, exist_ok=True)
        environment = os.environ | {"AIIDA_PATH": str(work), "OMP_NUM_THREADS": "1"}
        state = ["--element", "W", "--te", "300K", "--ti", "300K"]
        set_up = [sys.executable, "-m", "aiida_friction", "sweep", *state, "--yes", "--dry-run"]
        subprocess.run(set_up, env=environment, check=True, stdout=subprocess.DEVNULL)
        sys.exit(subprocess.call([sys.executable, "-m", "benchmarks.crystal", *sys.argv[1:]], env=environment))
    judge(list({"sweep": sweep_targets, "phonons": phonon_targets}[arguments.case](work)))


if __name__ == "__main__":
    main()
