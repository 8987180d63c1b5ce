"""The pw.x runs of small crystals, made without AiiDA."""

import shutil

import numpy as np

from aiida_friction.crystal.kpoints import even_mesh
from aiida_friction.crystal.lattice import Crystal
from aiida_friction.crystal.phonons import displacements
from aiida_friction.crystal.runs import CrystalFolders
from aiida_friction.crystal.supercell import Supercell
from aiida_friction.io.materials.elements import measured_crystal
from aiida_friction.io.materials.species import element_and_mass
from aiida_friction.units import BOHR_ANGSTROM
from tests.support.pw_runs import run_pw

FCC = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
BCC = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / 2


def one_atom(lattice, edge_bohr, name):
    return Crystal(edge_bohr * lattice, np.zeros((1, 3)), (name,))


def from_atoms(atoms):
    cell, positions = (np.array(vectors) / BOHR_ANGSTROM for vectors in (atoms.cell, atoms.positions))
    return Crystal.from_positions(cell, positions, tuple(atoms.symbols)).primitive()


def element(symbol):
    return from_atoms(measured_crystal(symbol))


def run_crystal(
    folder,
    crystal,
    matrix,
    *,
    bands,
    mesh,
    scf_mesh,
    supercell_mesh,
    pseudos=None,
    te_eV=0.5,
    system=None,
    supercell_bands=None,
    step=0.02,
    threshold=1e-10,
    diagonalization="david",
):
    """Run all that `compute_crystal` reads. `supercell_mesh` is the line of K_POINTS automatic."""
    supercell = Supercell(crystal, np.array(matrix))
    masses = {name: element_and_mass(name)[1] for name in crystal.species}

    def run(name, structure, kpoints, bands, te_eV=te_eV, calculation="scf"):
        cells = len(structure.species) // len(crystal.species)
        keywords = {"nosym": None, "nbnd": bands} | (system or {})
        if "tot_charge" in keywords:
            keywords["tot_charge"] *= cells
        return run_pw(
            folder / name,
            structure.cell,
            structure.positions,
            species=list(structure.species),
            pseudos=pseudos,
            masses=masses,
            kpoints=f"automatic\n{kpoints}",
            te_eV=te_eV,
            calculation=calculation,
            control={"tprnfor": structure is not crystal},
            system=keywords,
            electrons={
                "conv_thr": threshold if structure is not crystal else min(threshold, 1e-12),
                "diago_david_ndim": 2,
                "diagonalization": diagonalization,
            },
        )

    scf_line, dense_line = ("{} {} {} 0 0 0".format(*even_mesh(crystal, size)) for size in (scf_mesh, mesh))
    scf = run("scf", crystal, scf_line, bands)
    shutil.copytree(folder / "scf", folder / "nscf")
    supercell_bands = supercell_bands or bands * supercell.cell_count
    return CrystalFolders(
        nscf=run("nscf", crystal, dense_line, bands, calculation="nscf"),
        scf=scf,
        warmer_scf=run("warmer", crystal, scf_line, bands, te_eV=1.04 * te_eV),
        displaced=[
            run(f"displaced{index}", supercell.displaced(move), supercell_mesh, supercell_bands)
            for index, move in enumerate(displacements(crystal, step))
        ],
    )
