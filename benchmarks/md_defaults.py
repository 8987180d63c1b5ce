"""Cost and energy conservation of MD settings on 16 atoms of Al: `python -m benchmarks.md_defaults WORK_DIR`.

Each run lasts 0.2 ps without a thermostat, on one core, and changes one thing in the defaults.
"""

import os
import sys
from pathlib import Path

import numpy as np
from tabulate import tabulate

from aiida_friction import units
from aiida_friction.io.espresso.md_output import read_md_steps
from benchmarks.liquids import liquid_aluminium
from tests.support.pw_runs import run_pw

ATOMS, DURATION_FS = 16, 200
DEFAULTS = {
    "step_fs": 5,
    "extrapolation": "second_order",
    "mixing_mode": "TF",
    "mixing_beta": 0.8,
    "conv_thr_per_atom": 1e-7,
}
CHANGES = [
    {},
    {"step_fs": 3},
    {"step_fs": 8},
    {"step_fs": 12},
    {"extrapolation": "none"},
    {"mixing_mode": "plain"},
    {"mixing_beta": 0.4},
    {"conv_thr_per_atom": 1e-5},
    {"conv_thr_per_atom": 1e-6},
]


def run(folder, liquid, step_fs, extrapolation, conv_thr_per_atom, **mixing):
    start = os.times().children_user
    run_pw(
        folder,
        *liquid,
        calculation="md",
        kpoints="gamma",
        te_eV=0.1,
        control={"nstep": DURATION_FS // step_fs, "dt": step_fs / (2 * units.ATOMIC_TIME_FS)},
        system={"ecutwfc": 12, "nbnd": 36},
        electrons={"conv_thr": ATOMS * conv_thr_per_atom, "diago_full_acc": None, **mixing},
        ions={
            "ion_temperature": "initial",
            "tempw": 1160,
            "wfc_extrapolation": extrapolation,
            "pot_extrapolation": "atomic" if extrapolation == "none" else extrapolation,
        },
    )
    seconds = os.times().children_user - start
    output = (folder / "md.out").read_text()
    energies = read_md_steps(output, ATOMS).conserved_eV / ATOMS * 1e3
    times = np.arange(len(energies)) * step_fs / 1e3
    line = np.polyfit(times, energies, 1)
    return (
        seconds / times[-1],
        output.count("iteration #") / len(times),
        line[0],
        np.std(energies - np.polyval(line, times)),
    )


if __name__ == "__main__":
    liquid = liquid_aluminium(ATOMS, seed=0)
    rows = [
        [
            ", ".join(f"{key} {value}" for key, value in change.items()) or "defaults",
            *run(Path(sys.argv[1]) / f"md{index}", liquid, **DEFAULTS | change),
        ]
        for index, change in enumerate(CHANGES)
    ]
    headers = ["change", "CPU s per ps", "SCF steps", "drift (meV/atom/ps)", "noise (meV/atom)"]
    print(tabulate(rows, headers, "github", floatfmt=".3g"))
