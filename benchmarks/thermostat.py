"""The temperature of the configurations under pw.x's thermostat: `python -m benchmarks.thermostat WORK_DIR`.

It compares the displacements in a harmonic crystal of two ions with their canonical value, for pw.x's plain input and
for that of the work chain. It takes about seven minutes on one core.
"""

import os
import sys
from pathlib import Path

import numpy as np
from tabulate import tabulate

from aiida_friction import units
from aiida_friction.io.espresso.md_output import read_md_steps
from aiida_friction.io.pseudopotentials.model_potentials import goodwin_needs_heine_upf
from aiida_friction.workflows import thermostat
from tests.support import two_ion_crystal as crystal
from tests.support.pw_runs import run_pw

# The masses in amu, the steps between collisions, the steps of a segment, and the segments with the work chain's input.
CASES = [((27, 27), 10, 1000, 14), ((27, 3), 10, 1000, 14), ((27, 3), 2, 1000, 8), ((27, 3), 50, 40, 100)]
BLOCKS = 20


def share_of_target(folder, spring, masses, collision_steps, steps, segments, is_plain):
    """Return the temperature of the configurations over the target, with its standard error."""
    ions, fixed = thermostat.andersen_namelist(crystal.TI_K, collision_steps), thermostat.anchor(np.array(masses))
    if is_plain:
        ions, fixed = ions | {"tempw": crystal.TI_K}, None
    step_fs = crystal.time_step_fs(spring, masses, 0.25)
    names, positions, frames = ["Al", "Al1"], crystal.SITES, []
    for _ in range(segments):
        run_pw(
            folder,
            crystal.CELL,
            positions,
            species=names,
            pseudos=dict.fromkeys(names, goodwin_needs_heine_upf()),
            masses=dict(zip(names, masses, strict=True)),
            calculation="md",
            control={"nstep": steps, "dt": step_fs / (2 * units.ATOMIC_TIME_FS)},
            electrons={"conv_thr": 1e-7, "diago_full_acc": None},
            ions=ions,
            fixed=fixed,
            **crystal.PW_OPTIONS,
        )
        frames.append(read_md_steps((folder / "md.out").read_text(), 2).moved_angstrom)
        positions = frames[-1][-1] / units.BOHR_ANGSTROM
    shares = crystal.configurational_temperatures_K(spring, np.concatenate(frames)[100:]) / crystal.TI_K
    means = [block.mean() for block in np.array_split(shares, BLOCKS)]
    return f"{np.mean(means):.3f} ± {np.std(means, ddof=1) / np.sqrt(BLOCKS):.3f}"


if __name__ == "__main__":
    os.environ.update(TZ="UTC0", MAX_XML_STEPS="1")
    work = Path(sys.argv[1])
    spring, rows = crystal.stiffness(work), []
    for masses, collision_steps, steps, segments in CASES:
        plain = share_of_target(work, spring, masses, collision_steps, steps, segments // 3, is_plain=True)
        ours = share_of_target(work, spring, masses, collision_steps, steps, segments, is_plain=False)
        rows.append([masses, collision_steps, steps, plain, ours])
    print(tabulate(rows, ["masses (amu)", "collision steps", "segment steps", "plain pw.x", "work chain"], "github"))
