"""Γ of liquid aluminium against cell size and k-points: `python -m benchmarks.finite_size WORK_DIR`.

Finished pw.x runs in WORK_DIR are reused.
"""

import shutil
import sys
from pathlib import Path

import numpy as np

from aiida_friction.physics.bands import estimate_bands
from aiida_friction.units import HARTREE_EV
from benchmarks.liquids import liquid_aluminium
from tests.pw_runs import run_pw

TE_EV = 0.1
CUTOFF_RY = 10
SNAPSHOTS = {8: 8, 16: 8, 32: 4, 64: 4}
MESHES = {
    8: ("real 2³", "shifted 2³", "shifted 4³"),
    16: ("real 2³", "shifted 2³", "shifted 4³"),
    32: ("real 2³", "shifted 2³", "random 8"),
    64: ("shifted 2³", "random 4"),
}


def kpoint_card(mesh, seed):
    kind, size = mesh.rstrip("³").split()
    if kind == "random":
        points = np.random.default_rng(seed).uniform(-0.5, 0.5, (int(size), 3))
        return "\n".join(["crystal", size, *(f"{x} {y} {z} 1" for x, y, z in points)])
    shift = int(kind == "shifted")
    return f"automatic\n{size} {size} {size} {shift} {shift} {shift}"


def snapshot_runs(work, count, seed):
    """Return the nscf folder of each mesh of one snapshot."""
    base = work / f"al{count}-{seed}"
    folders = {mesh: base / mesh.replace(" ", "").rstrip("³") for mesh in MESHES[count]}
    missing = {mesh: folder for mesh, folder in folders.items() if not (folder / "done").exists()}
    if missing:
        cell, positions = liquid_aluminium(count, seed)

        def run(folder, purpose, **options):
            bands = estimate_bands(3 * count, np.linalg.det(cell), TE_EV / HARTREE_EV, purpose)
            run_pw(folder, cell, positions, te_eV=TE_EV, system={"ecutwfc": CUTOFF_RY, "nbnd": bands}, **options)
            (folder / "done").touch()

        if not (base / "scf" / "done").exists():
            card = "crystal\n1\n0.25 0.25 0.25 1" if count > 16 else kpoint_card("shifted 2", seed)
            loose = {"conv_thr": 1e-5, "diago_full_acc": False, "mixing_mode": "TF", "mixing_beta": 0.5}
            run(base / "scf", "scf", kpoints=card, electrons=loose)
        for mesh, folder in missing.items():
            shutil.copytree(base / "scf" / "out", folder / "out", dirs_exist_ok=True)
            card = kpoint_card(mesh, 100 * count + seed)
            run(
                folder,
                "friction",
                kpoints=card,
                calculation="nscf",
                electrons={"diago_thr_init": 1e-6, "diago_david_ndim": 2},
            )
    return folders


if __name__ == "__main__":
    for seed in range(8):
        for count, snapshots in SNAPSHOTS.items():
            if seed < snapshots:
                snapshot_runs(Path(sys.argv[1]), count, seed)
