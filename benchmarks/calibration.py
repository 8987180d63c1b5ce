"""The calibrated force against `displace` on all atoms of small cells.

    python -m benchmarks.calibration WORK_DIR [CASE ...]

QE's example pseudopotentials are taken from ESPRESSO_PSEUDO. Finished runs in WORK_DIR are reused.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from tabulate import tabulate

from aiida_friction.forces.calibrate import calibrate
from aiida_friction.io.pseudopotentials.model_potentials import coulomb_upf, goodwin_needs_heine_upf
from aiida_friction.physics.kpoints import quarter_shifted
from aiida_friction.program.displace import displace
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import CalibrationSettings, DisplacementSettings, Settings
from aiida_friction.workflows.protocols.spms import spms_pseudopotentials
from tests.support.pw_runs import kpoints_card, pw_executable, rattled_cell, run_pw

PSEUDOS = Path(os.environ.get("ESPRESSO_PSEUDO", "/usr/share/espresso/pseudo"))
EIGHT_KPOINTS = kpoints_card(quarter_shifted(np.array([2, 2, 2])))
TWO_KPOINTS = kpoints_card([[0.21, 0.33, 0.12], [-0.37, 0.09, 0.42]])


def case(name):
    """Return the cell and the options of `run_pw`."""
    if name in ("Al", "Al-local"):
        pseudo = PSEUDOS / "Al.pz-vbc.UPF" if name == "Al" else goodwin_needs_heine_upf()
        options = {"pseudos": {"Al": pseudo}, "te_eV": 0.5, "system": {"ecutwfc": 14, "nbnd": 16}}
        return rattled_cell(4, 128.0, shear=0.05, rattle=0.5), options | {"kpoints": EIGHT_KPOINTS}
    if name == "H":
        options = {"pseudos": {"H": coulomb_upf("H")}, "te_eV": 2, "system": {"ecutwfc": 60, "nbnd": 18}}
        return rattled_cell(8, 14.1, shear=0.05, rattle=0.35), options | {"kpoints": EIGHT_KPOINTS}
    if name == "Cu":
        pseudos = {"Cu": spms_pseudopotentials()["Cu"].upf}
        options = {"pseudos": pseudos, "te_eV": 1, "system": {"ecutwfc": 56, "nbnd": 48}, "kpoints": TWO_KPOINTS}
        return rattled_cell(4, 88.8, shear=0.05, rattle=0.35), options
    if name == "Fe-magnetic":
        system = {"ecutwfc": 25, "ecutrho": 150, "nbnd": 16, "nspin": 2, "starting_magnetization(1)": 0.5}
        options = {"pseudos": {"Fe": PSEUDOS / "Fe.pz-nd-rrkjus.UPF"}, "te_eV": 0.2, "system": system}
        return rattled_cell(2, 89.0, shear=0.05, rattle=0.25), options | {"kpoints": EIGHT_KPOINTS}
    pseudos = {"Al": PSEUDOS / "Al.pz-vbc.UPF", "H": PSEUDOS / "H.pz-vbc.UPF"}
    options = {"pseudos": pseudos, "species": ["Al", "H", "H", "Al"], "te_eV": 1, "system": {"ecutwfc": 25, "nbnd": 14}}
    return rattled_cell(4, 55.0, shear=0.05, rattle=0.3), options | {"kpoints": EIGHT_KPOINTS}


def rows(name, folder):
    (cell, positions), options = case(name)
    if not (folder / "out/aiida.save/data-file-schema.xml").exists():
        run_pw(folder, cell, positions, electrons={"mixing_mode": "TF", "mixing_beta": 0.6}, **options)
    summary = calibrate(folder / "scf.in", str(pw_executable()), CalibrationSettings(max_patterns=40))
    displace(folder / "scf.in", str(pw_executable()), DisplacementSettings(atoms=range(len(positions))))
    jellium = ("rpa", "tf", "lfc-electron", "lfc-test-charge") if name in ("Al-local", "H") else ()
    screenings = ("calibrated", "self-consistent", "pseudo-atom", *jellium)
    for species in summary.factors:
        atoms = [
            atom for atom, item in enumerate(options.get("species") or [species] * len(positions)) if item == species
        ]
        report = compute_friction(folder, Settings(screening=screenings, atoms=atoms), threads=1)
        calibrated, exact, *models = report.results
        # All are read under the window that the calibrated result has chosen.
        place = np.abs(calibrated.arrays["window_time_fs"] - calibrated.values["t_star_fs"]).argmin()
        ours, truth, *others = (item.arrays["smooth_integral_per_fs"][place] for item in (calibrated, exact, *models))
        kind = calibrated.values["species"][species]
        yield [
            name if len(summary.factors) == 1 else f"{species} in {name}",
            f"{report.system.values['pseudo_atom_misfit']:.1%}",
            summary.patterns,
            f"{kind['calibration_factor']:.3f}",
            f"{kind['calibration_factor_error'] / kind['calibration_factor']:.1%}",
            f"{ours / truth - 1:+.1%}",
            *(f"{value / truth - 1:+.0%}" for value in others),
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("cases", nargs="*", default=["Al", "Al-local", "H", "Cu", "Fe-magnetic", "AlH"])
    arguments = parser.parse_args()
    headers = ["cell", "misfit", "patterns", "factor", "its error", "calibrated", "pseudo-atom"]
    table = [row for name in arguments.cases for row in rows(name, arguments.work / name)]
    jellium = ["rpa", "tf", "lfc-electron", "lfc-test-charge"]
    print(tabulate([row + [""] * (11 - len(row)) for row in table], headers + jellium, "github", disable_numparse=True))
