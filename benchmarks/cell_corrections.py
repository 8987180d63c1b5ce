"""The corrections and stated errors of small cells, coarse meshes and low cutoffs, against larger runs.

    python -m benchmarks.cell_corrections WORK_DIR [plasma] [meshes] [phonons] [cutoffs] [hot-copper] [heat-capacity]

Finished pw.x runs in WORK_DIR are kept. `plasma` needs pw.x 6.8 or later on PATH, and the others QE's example
pseudopotentials in ESPRESSO_PSEUDO. Each part takes 15 core-minutes or less.
"""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
from tabulate import tabulate

from aiida_friction import units
from aiida_friction.calculations.structures import _liquid_sites
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.pseudopotentials.model_potentials import coulomb_upf, goodwin_needs_heine_upf
from aiida_friction.physics.bands import estimate_bands
from aiida_friction.physics.cells import integer_grid
from aiida_friction.physics.kpoints import CRYSTAL_SHIFT, QUARTER_SHIFT, shifted_points
from aiida_friction.physics.level_shifts import COOLER_SHARE, heat_capacity_factor
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import Settings
from benchmarks.liquids import liquid_aluminium
from tests.support.pw_runs import kpoints_card, run_pw

PSEUDOS = Path(os.environ.get("ESPRESSO_PSEUDO", "/usr/share/espresso/pseudo"))
COPPER = PSEUDOS / "Cu.pz-d-rrkjus.UPF"
# Atoms, their volume in bohr³, T_e, the potential, its valence, the ratio of the two cutoffs, and the cutoffs.
CUTOFF_CASES = {
    "Al, local": (6, 112, 1, ("Al", goodwin_needs_heine_upf()), 3, 4, (4, 6, 8, 20)),
    "Al, norm-conserving": (6, 112, 1, ("Al", PSEUDOS / "Al.pz-vbc.UPF"), 3, 4, (5, 8, 12, 30)),
    "H, 1 g/cm³": (8, 11.3, 2, ("H", coulomb_upf("H")), 1, 4, (15, 25, 40, 70, 200)),
    "H, 0.25 g/cm³": (4, 45, 2, ("H", coulomb_upf("H")), 1, 4, (15, 25, 40, 70, 200)),
    "H, 30 eV": (4, 11.3, 30, ("H", coulomb_upf("H")), 1, 4, (32, 45, 70, 200)),
    "Cu, ultrasoft": (3, 89, 1, ("Cu", COPPER), 11, 8, (16, 20, 25, 50)),
    "Fe, ultrasoft": (3, 85, 1, ("Fe", PSEUDOS / "Fe.pz-nd-rrkjus.UPF"), 8, 8, (16, 20, 25, 50)),
    # These two had no part in shaping the error model.
    "He": (4, 22, 10, ("He", coulomb_upf("He")), 2, 4, (40, 80, 150, 500)),
    "Cu, PAW": (3, 89, 1, ("Cu", PSEUDOS / "Cu.pbe-kjpaw.UPF"), 11, 8, (25, 30, 40, 70)),
}


def mesh(name):
    """Return the card of a mesh such as `quarter 3`."""
    kind, size = name.split()
    if kind in ("real", "half"):
        return f"automatic\n{size} {size} {size}" + 3 * f" {int(kind == 'half')}"
    return kpoints_card(shifted_points(np.full(3, int(size)), QUARTER_SHIFT if kind == "quarter" else CRYSTAL_SHIFT))


def friction(folder, *cell, parent=None, **options):
    if not (folder / f"{options.get('calculation', 'scf')}.out").exists():
        if parent:
            shutil.copytree(parent, folder, ignore=shutil.ignore_patterns("wfc*"), dirs_exist_ok=True)
        run_pw(folder, *cell, **options)
    return compute_friction(folder, Settings(screening="pseudo-atom")).results[0]


def packed(atoms, volume):
    side = (atoms * volume) ** (1 / 3)
    return side * np.eye(3), side * _liquid_sites(atoms)[1]


def rattled_fcc(lattice_constant, amplitude, repeats=2):
    primitive = lattice_constant / 2 * (1 - np.eye(3))
    sites = integer_grid(repeats) @ primitive
    return repeats * primitive, sites + np.random.default_rng(0).normal(0, amplitude, sites.shape)


def coupling_columns(values):
    coupling, error = values["coupling_W_per_m3K"] / 1e17, values["coupling_error_W_per_m3K"] / 1e17
    of_kpoints = values["errors_per_fs"]["kpoints"] / values["friction_per_fs"]
    return [
        f"{values['uncorrected_coupling_W_per_m3K'] / 1e17:.3g}",
        f"{coupling:.3g} ± {error:.2g}",
        f"{of_kpoints:.0%}",
    ]


def heat_capacity_column(values):
    return f"{values['electron_heat_capacity_J_per_m3K'] / 1e5:.2f}"


def plasma(work):
    rows = []
    for te_eV, cutoff in ((30, 60), (100, 110)):
        for atoms in (4, 8, 16):
            system = {"ecutwfc": cutoff, "nbnd": estimate_bands(atoms, 11.295 * atoms, te_eV / units.HARTREE_EV)}
            options = {
                "pseudos": {"H": coulomb_upf("H")},
                "kpoints": mesh("quarter 1"),
                "te_eV": te_eV,
                "system": system,
            }
            electrons = {"conv_thr": 1e-6, "diago_david_ndim": 2}
            result = friction(work / f"h{atoms}_{te_eV}", *packed(atoms, 11.295), electrons=electrons, **options)
            rows.append([te_eV, atoms, system["nbnd"], *coupling_columns(result.values)[:2]])
    print(tabulate(rows, ["T_e (eV)", "atoms", "bands", "uncorrected", "G_ei"], "github", disable_numparse=True))


def meshes(work):
    cases = {
        "Al-liquid": (
            liquid_aluminium(14, seed=0),
            {"ecutwfc": 8, "nbnd": 50},
            None,
            ("real 2", "half 2", "quarter 2", "quarter 4"),
        ),
        "Al-fcc": (
            rattled_fcc(7.65, 0.25),
            {"ecutwfc": 8, "nbnd": 28},
            None,
            ("real 3", "half 4", "crystal 3", "quarter 7"),
        ),
        "Cu-fcc": (
            rattled_fcc(6.82, 0.2),
            {"ecutwfc": 22, "ecutrho": 130, "nbnd": 56},
            {"Cu": COPPER},
            ("real 3", "quarter 3", "half 4", "crystal 4", "quarter 6"),
        ),
    }
    rows = []
    for name, (cell, system, pseudos, names) in cases.items():
        common, parent = {"te_eV": 0.1, "pseudos": pseudos, "system": system}, work / name / "scf"
        if not (parent / "scf.out").exists():
            run_pw(parent, *cell, kpoints=mesh("quarter 2"), electrons={"conv_thr": 1e-6}, **common)
        for size in names:
            nscf = {"calculation": "nscf", "kpoints": mesh(size), "electrons": {"diago_thr_init": 1e-6}}
            values = friction(work / name / size.replace(" ", ""), *cell, parent=parent, **nscf, **common).values
            rows.append([name, f"{size}³", *coupling_columns(values), heat_capacity_column(values)])
    print(tabulate(rows, ["cell", "mesh", "uncorrected", "G_ei", "`kpoints`", "C_e"], "github", disable_numparse=True))


def phonons(work):
    """27 atoms of Cu, displaced as at 600 K."""
    cell, parent = rattled_fcc(6.82, 0.2, repeats=3), work / "Cu27" / "scf"
    common = {"te_eV": 0.1, "pseudos": {"Cu": COPPER}, "system": {"ecutwfc": 22, "ecutrho": 130, "nbnd": 170}}
    if not (parent / "scf.out").exists():
        electrons = {"conv_thr": 1e-4, "diago_full_acc": False, "mixing_beta": 0.4}
        run_pw(parent, *cell, kpoints=mesh("crystal 1"), electrons=electrons, **common)
    for size in ("real 3", "crystal 2"):
        nscf = {"calculation": "nscf", "kpoints": mesh(size), "electrons": {"diago_thr_init": 1e-6}}
        values = friction(work / "Cu27" / size.replace(" ", ""), *cell, parent=parent, **nscf, **common).values
        print(f"{size}³:", *coupling_columns(values), heat_capacity_column(values))


def cutoffs(work):
    rows = []
    for index, (name, (atoms, volume, te_eV, pseudo, valence, ratio, values)) in enumerate(CUTOFF_CASES.items()):
        bands = estimate_bands(atoms * valence, atoms * volume, te_eV / units.HARTREE_EV) + 4 * (te_eV < 10)
        options = {
            "pseudos": dict([pseudo]),
            "kpoints": mesh("crystal 1"),
            "te_eV": te_eV,
            "electrons": {"conv_thr": 1e-7},
        }
        *results, last = (
            friction(
                work / f"cutoff{index}_{value}",
                *packed(atoms, volume),
                system={"ecutwfc": value, "ecutrho": ratio * value, "nbnd": bands},
                **options,
            )
            for value in values
        )
        # At one t*, so that only the cutoff differs.
        place = np.abs(last.arrays["window_time_fs"] - last.values["t_star_fs"]).argmin()
        cells = []
        for value, result in zip(values, results, strict=False):
            change = result.arrays["smooth_integral_per_fs"][place] / last.arrays["smooth_integral_per_fs"][place] - 1
            stated = result.values["errors_per_fs"]["cutoff"] / result.values["friction_per_fs"]
            cells.append(f"{value} Ry: {100 * change:+.1f} ({100 * stated:.1f})")
        rows.append([name, f"{values[-1]} Ry", "; ".join(cells)])
    print(tabulate(rows, ["cell", "against", "change of Γ (stated error), in %"], "github"))


def hot_copper(work):
    """G_ei of fcc Cu at T_e = 1 eV, to compare with that of the crystal."""
    rows = []
    for repeats, bands, meshes in ((2, 64, (3,)), (3, 200, (1, 2, 3))):
        cell, parent = rattled_fcc(6.82, 0.14, repeats), work / f"hot-Cu{repeats}" / "scf"
        common = {"te_eV": 1, "pseudos": {"Cu": COPPER}, "system": {"ecutwfc": 20, "ecutrho": 120, "nbnd": bands}}
        if not (parent / "scf.out").exists():
            electrons = {"conv_thr": 1e-5, "mixing_mode": "TF", "diago_david_ndim": 2}
            run_pw(parent, *cell, kpoints=mesh(f"crystal {meshes[0]}"), electrons=electrons, **common)
        for size in meshes:
            nscf = {"calculation": "nscf", "kpoints": mesh(f"crystal {size}"), "electrons": {"diago_thr_init": 1e-6}}
            folder = parent.with_name(str(size))
            values = friction(folder, *cell, parent=parent, **nscf, **common).values
            rows.append([repeats**3, size**3, f"{values['t_star_fs']:.2g}", *coupling_columns(values)[1:]])
    print(tabulate(rows, ["atoms", "k-points", "t* (fs)", "G_ei", "`kpoints`"], "github", disable_numparse=True))


def heat_capacity(work):
    """The self-consistent C_e over that of frozen eigenvalues, in primitive fcc cells."""
    nickel, d_metal = PSEUDOS / "Ni.pz-nd-rrkjus.UPF", {"ecutwfc": 24, "ecutrho": 150}
    cases = {
        "Al": (7.65, PSEUDOS / "Al.pz-vbc.UPF", {"ecutwfc": 14, "nbnd": 40}, (0.3, 1, 3, 8)),
        "Cu": (6.82, COPPER, {"ecutwfc": 22, "ecutrho": 130, "nbnd": 16}, (0.2, 0.5, 1, 3)),
        "Ni": (6.65, nickel, d_metal | {"nbnd": 14}, (0.1, 0.3, 1, 3)),
        "Ni, spin": (6.65, nickel, d_metal | {"nbnd": 10, "nspin": 2, "starting_magnetization(1)": 0.3}, (0.1, 0.2)),
    }
    for name, (lattice_constant, pseudo, system, temperatures) in cases.items():
        cell = rattled_fcc(lattice_constant, 0, repeats=1)
        options = {"pseudos": {name[:2]: pseudo}, "system": system | {"nosym": False}, "kpoints": mesh("half 8")}
        for te_eV in temperatures:
            warm, cooler = (
                read_save_folder(run_pw(work / "heat-capacity", *cell, te_eV=share * te_eV, **options))
                for share in (1, COOLER_SHARE)
            )
            state = (warm.weights, warm.electrons, warm.temperature)
            print(f"{name}, {te_eV} eV: {heat_capacity_factor(warm.eigenvalues, cooler.eigenvalues, *state):.3f}")


if __name__ == "__main__":
    parts = {
        part.__name__.replace("_", "-"): part for part in (plasma, meshes, phonons, cutoffs, hot_copper, heat_capacity)
    }
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]))
