"""Jellium, the PAW formulas and self-consistent screening on the same configurations, with their CPU times.

    python -m benchmarks.screening_table WORK_DIR [--only table,sum-rule,reference] [--input scf.in --pseudo FILE]

`reference` displaces atoms 0 to 3 of a 16-atom input, with its local pseudopotential and with Al.pz-vbc.UPF.
QE's example pseudopotentials are taken from ESPRESSO_PSEUDO. Finished runs in WORK_DIR are reused.
"""

import argparse
import os
import re
import shutil
from pathlib import Path

import numpy as np

from aiida_friction.io.pseudopotentials.model_potentials import goodwin_needs_heine_upf
from aiida_friction.program.displace import displace
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import DisplacementSettings, Settings
from tests.support.datasets import aluminium_paw
from tests.support.pw_runs import pw_executable, rattled_cell, run_input, run_pw

PSEUDOS = Path(os.environ.get("ESPRESSO_PSEUDO", "/usr/share/espresso/pseudo"))
TWO_KPOINTS = "crystal\n2\n0.21 0.33 0.12 1\n-0.37 0.09 0.42 1"


def timed(function, *arguments, **options):
    start = sum(os.times()[:4])
    return function(*arguments, **options), sum(os.times()[:4]) - start


def friction(folder, screening, atoms, **options):
    if screening == "self-consistent":
        displace(folder / "scf.in", str(pw_executable()), DisplacementSettings(atoms=atoms))
    return compute_friction(folder, Settings(screening=screening, atoms=atoms, **options), threads=1).results[0]


def prepared(folder, element, pseudo, cell, kpoints=TWO_KPOINTS, **system):
    if not (folder / "out/aiida.save/data-file-schema.xml").exists():
        options = {"pseudos": {element: pseudo}, "kpoints": kpoints, "te_eV": 1, "electrons": {"conv_thr": 1e-8}}
        print(f"{folder.name}: pw.x {timed(run_pw, folder, *cell, system=system, **options)[1]:.0f} s")
    return folder


def table(work):
    aluminium, copper = rattled_cell(4, 112.0, shear=0.05, rattle=0.5), rattled_cell(4, 88.8, shear=0.05, rattle=0.35)
    jellium = [("rpa", {}), ("lfc-electron", {})]
    formulas = [("rpa", {"paw_formula": name}) for name in ("paper", "all-channels")]
    cases = [
        ("Al-local", goodwin_needs_heine_upf(), aluminium, {"ecutwfc": 20, "nbnd": 24}, jellium),
        ("Al-norm-conserving", PSEUDOS / "Al.pz-vbc.UPF", aluminium, {"ecutwfc": 20, "nbnd": 24}, []),
        ("Al-paw", aluminium_paw(work / "ld1"), aluminium, {"ecutwfc": 25, "ecutrho": 150, "nbnd": 24}, formulas),
        ("Cu-paw", PSEUDOS / "Cu.pbe-kjpaw.UPF", copper, {"ecutwfc": 32, "ecutrho": 160, "nbnd": 38}, formulas),
    ]
    for name, pseudo, cell, system, models in cases:
        folder = prepared(work / name, name[:2], pseudo, cell, **system)
        for screening, options in [*models, ("self-consistent", {})]:
            result, seconds = timed(
                friction, folder, screening, [0] if name == "Cu-paw" else [0, 1], t_star_fs=1, **options
            )
            values = result.values
            print(
                f"  {screening} {options}: Γ {1e4 * values['friction_per_fs']:.3f}, broadened "
                f"{1e4 * values['broadened_friction_per_fs']:.3f}, {seconds:.0f} s"
            )


def sum_rule(work):
    cases = [
        ("Mg", "Mg.pz-n-vbc.UPF", 157.0, {"ecutwfc": 16, "nbnd": 10}),
        ("Fe", "Fe.pbe-mt_fhi.UPF", 79.5, {"ecutwfc": 50, "nbnd": 16}),
    ]
    for element, pseudo, volume, system in cases:
        cell = rattled_cell(2, volume, shear=0.05, rattle=0.25)
        folder = prepared(work / element, element, PSEUDOS / pseudo, cell, "crystal\n1\n0.21 0.33 0.12 1", **system)
        values = friction(folder, "self-consistent", None, sum_rules=True).values
        print(f"  {pseudo}: G(0)/exact {values['sum_rule_ratio']:.4f}, error {values['sum_rule_error']:.4f}")


def reference(work, scf_input, local):
    for pseudo in (local, PSEUDOS / "Al.pz-vbc.UPF"):
        folder = work / f"al16-{pseudo.stem}"
        if not folder.exists():
            folder.mkdir(parents=True)
            shutil.copyfile(pseudo, folder / pseudo.name)
            text = re.sub(r"nbnd=\d+", "nbnd=48", scf_input.read_text().replace(local.name, pseudo.name))
            (folder / "scf.in").write_text(re.sub(r"conv_thr=[^,]+", "conv_thr=1e-9,diago_full_acc=.true.", text))
            print(f"{folder.name}: pw.x {timed(run_input, folder, 'scf')[1]:.0f} s")
        for screening in ["self-consistent", *["rpa"] * (pseudo == local)]:
            result, seconds = timed(friction, folder, screening, [0, 1, 2, 3], t_star_fs=1)
            atoms = 1e4 * np.array(result.values["per_atom_friction_per_fs"])
            print(f"  {screening}: Γ_a {atoms.round(3)}, mean {atoms.mean():.3f}, {seconds:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("--only", default="table,sum-rule")
    parser.add_argument("--input", type=Path)
    parser.add_argument("--pseudo", type=Path)
    arguments = parser.parse_args()
    if "table" in arguments.only:
        table(arguments.work)
    if "sum-rule" in arguments.only:
        sum_rule(arguments.work)
    if "reference" in arguments.only:
        reference(arguments.work, arguments.input, arguments.pseudo)
