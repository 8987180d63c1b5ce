"""A pw.x save folder of QE 6 or 7."""

import os
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.wavefunctions import WavefunctionFile, damaged, open_wavefunctions
from aiida_friction.io.pseudopotentials.upf import Pseudopotential, fortran_numbers, read_upf
from aiida_friction.physics.cells import reciprocal_cell
from aiida_friction.physics.electron_gas import chemical_potential, occupations

XML_NAME = "data-file-schema.xml"
MAX_XML_BYTES = 1_000_000_000
_EXTRA_TERMS = {
    "Hubbard U": "output/dft/dftU",
    "exact exchange": "output/dft/hybrid",
    "constraint on the magnetisation": "input/spin_constraints",
    "solvent": "output/rism3d",
}
_SPECIAL_FILLINGS = {
    "twochem": ("output/two_chem[twochem='true']",),
    "lfcp": ("input/fcp_settings", "input/boundary_conditions[fcp_opt='true']"),
    "lgcscf": ("input/boundary_conditions/gcscf",),
    "lelfield": ("input/electric_field[electric_potential='homogenous_field']",),
}
# pw.x finds μ to 10⁻¹⁰ electrons.
_OCCUPATION_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class SaveFolder:
    """One pw.x run, in Hartree atomic units and Cartesian axes.

    Each spin has k-points of its own, those of spin up first, and all weights together sum to 2.
    """

    path: Path
    pw_version: str
    calculation: str
    functional: str
    cell: np.ndarray
    positions: np.ndarray
    species: tuple[str, ...]
    masses_amu: dict[str, float]
    pseudo_files: dict[str, str]
    electrons: float
    cutoff: float
    temperature: float | None
    spins: int
    kpoints: np.ndarray
    weights: np.ndarray
    eigenvalues: np.ndarray
    rotations: np.ndarray
    converged: bool
    empty_bands_converged: bool
    fixed_magnetisation: bool
    #: What the Hamiltonian has beyond pseudopotentials and a potential of the density, such as "Hubbard U".
    extra_terms: tuple[str, ...] = ()
    #: pw.x's estimate of the error in the total energy of an scf run.
    scf_error: float | None = None
    #: The atom that each of the `rotations` takes each atom to, shape (rotation, atom).
    atom_images: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), int))
    #: Where else the pseudopotentials may be, if the folder has no copies.
    pseudo_folders: tuple[Path, ...] = ()
    #: The keyword by which the electrons are no fixed number in equilibrium at one μ, such as "twochem".
    special_filling: str | None = None

    @property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.cell)))

    @property
    def reciprocal(self) -> np.ndarray:
        """The reciprocal lattice vectors, as rows."""
        return reciprocal_cell(self.cell)

    @property
    def crystal_kpoints(self) -> np.ndarray:
        return self.kpoints @ self.cell.T / (2 * np.pi)

    @cached_property
    def pseudos(self) -> dict[str, Pseudopotential]:
        """The pseudopotential of each species, from the copies that pw.x leaves in the folder if it can."""
        return {species: read_upf(self.pseudo_path(species)) for species in dict.fromkeys(self.species)}

    def pseudo_path(self, species: str) -> Path:
        name = Path(self.pseudo_files[species]).name
        for folder in (self.path, *self.pseudo_folders):
            for path in (folder / name, folder / f"{name}.gz"):
                if os.path.isfile(path):  # noqa: PTH113 (a folder on another machine may be forbidden here)
                    return path
        raise FrictionError(
            f"the pseudopotential {name} is missing from {self.path} and the run's pseudo_dir: "
            "copy in the file that pw.x used, or set ESPRESSO_PSEUDO to its folder"
        )

    @cached_property
    def reduced_by_symmetry(self) -> bool:
        """Whether the image of some k-point under the symmetries that pw.x used is missing, up to time reversal."""
        kpoints = self.crystal_kpoints[: len(self.kpoints) // self.spins]
        images = (image for rotation in self.rotations[1:] for image in kpoints @ rotation.T)
        return not all((is_integer(kpoints - image) | is_integer(kpoints + image)).any() for image in images)

    def spin_of(self, k: int) -> int:
        return k // (len(self.kpoints) // self.spins)

    def atoms_of(self, species: str) -> np.ndarray:
        return np.flatnonzero(np.array(self.species) == species)

    def wavefunctions(self, k: int) -> WavefunctionFile:
        """Open the states of the k-point (and spin) with this index."""
        spin, index = divmod(k, len(self.kpoints) // self.spins)
        file = open_wavefunctions(self.path, f"wfc{('up', 'dw')[spin] if self.spins == 2 else ''}{index + 1}")
        if file.bands != self.eigenvalues.shape[1] or not np.allclose(file.kpoint, self.kpoints[k], atol=1e-6):
            raise FrictionError(f"{file.path} belongs to another run than {XML_NAME}: rerun pw.x in a clean folder")
        return file


def is_integer(vectors: np.ndarray) -> np.ndarray:
    return (np.abs(vectors - np.round(vectors)) < 1e-6).all(axis=-1)


def read_save_folder(path: str | Path) -> SaveFolder:
    """Read a save folder, given as itself or as a folder above it."""
    xml = _find_xml(Path(path))
    if xml.stat().st_size > MAX_XML_BYTES:
        raise FrictionError(f"{xml} is larger than 1 GB: give the folder of an scf or nscf run")
    try:
        return _parse(xml.parent, ElementTree.parse(xml).getroot())
    except FrictionError:
        raise
    except (OSError, ElementTree.ParseError, ValueError, LookupError) as error:
        raise damaged(xml) from error


def _find_xml(path: Path) -> Path:
    if path.is_file() and path.name == XML_NAME:
        return path
    if not path.is_dir():
        raise FrictionError(f"{path} is not a folder: give the PREFIX.save folder of a pw.x run")
    for pattern in (XML_NAME, f"*.save/{XML_NAME}", f"*/*.save/{XML_NAME}"):
        found = sorted(path.glob(pattern))
        if len(found) > 1:
            raise FrictionError(f"{path} holds {len(found)} save folders: name one, such as {found[0].parent}")
        if found:
            return found[0]
    raise FrictionError(f"{XML_NAME} is missing from {path}: give the PREFIX.save folder of a finished QE 6 or 7 run")


def _element(parent: ElementTree.Element, path: str) -> ElementTree.Element:
    element = parent.find(path)
    if element is None:
        raise KeyError(path)
    return element


def _text(parent: ElementTree.Element, path: str, default: str = "") -> str:
    return parent.findtext(path, default).strip()


def _numbers(parent: ElementTree.Element, path: str = ".") -> np.ndarray:
    return fortran_numbers(_element(parent, path).text or "")


def _parse(folder: Path, root: ElementTree.Element) -> SaveFolder:
    output = _element(root, "output")
    bands, structure = _element(output, "band_structure"), _element(output, "atomic_structure")
    if _text(bands, "noncolin") == "true":
        raise FrictionError(f"{folder} holds spinors (noncolin), which are not supported: rerun with nspin = 1 or 2")
    spins = 2 if _text(bands, "lsda") == "true" else 1
    atoms = structure.findall("atomic_positions/atom")
    species = output.findall("atomic_species/species")
    points = bands.findall("ks_energies")
    weights = np.array([float(_element(point, "k_point").attrib["weight"]) for point in points])
    kpoints = np.array([_numbers(point, "k_point") for point in points]) * 2 * np.pi / float(structure.attrib["alat"])
    eigenvalues = np.array([_numbers(point, "eigenvalues") for point in points]).reshape(len(points), spins, -1)
    if not (atoms and np.isfinite(eigenvalues).all() and weights.sum() > 0):
        raise ValueError("no atoms or no spectrum")
    symmetries = output.findall("symmetries/symmetry")[: int(_text(output, "symmetries/nsym", "1"))]
    calculation = _text(root, "input/control_variables/calculation")
    scf_error = fortran_numbers(_text(output, "convergence_info/scf_conv/scf_error"))
    run = SaveFolder(
        path=folder,
        pw_version=_element(root, "general_info/creator").get("VERSION", ""),
        calculation=calculation,
        functional=_text(output, "dft/functional"),
        cell=np.array([_numbers(structure, f"cell/a{axis}") for axis in (1, 2, 3)]),
        positions=np.array([_numbers(atom) for atom in atoms]),
        species=tuple(atom.attrib["name"] for atom in atoms),
        masses_amu={kind.attrib["name"]: float(_text(kind, "mass", "0")) for kind in species},
        pseudo_files={kind.attrib["name"]: _text(kind, "pseudo_file") for kind in species},
        electrons=float(_numbers(bands, "nelec")[0]),
        cutoff=float(_numbers(output, "basis_set/ecutwfc")[0]),
        temperature=_fermi_dirac_temperature(bands, degauss_unit(root)),
        spins=spins,
        kpoints=np.tile(kpoints, (spins, 1)),
        weights=np.tile(weights, spins) * 2 / (spins * weights.sum()),
        eigenvalues=np.concatenate(eigenvalues.swapaxes(0, 1)),
        rotations=np.array([_numbers(symmetry, "rotation").reshape(3, 3).T for symmetry in symmetries]),
        # An nscf run always says that it has not converged; one that was stopped has a status instead.
        converged=_text(root, "status", _text(root, "exit_status", "0")) == "0"
        and (calculation != "scf" or _text(output, "convergence_info/scf_conv/convergence_achieved") != "false")
        and not (calculation == "scf" and _ran_out_of_iterations(root, scf_error)),
        empty_bands_converged=calculation != "scf" or _text(root, "input/electron_control/diago_full_acc") == "true",
        fixed_magnetisation=spins == 2 and bands.find("two_fermi_energies") is not None,
        extra_terms=tuple(name for name, path in _EXTRA_TERMS.items() if root.find(path) is not None),
        scf_error=float(scf_error[0]) if calculation == "scf" and len(scf_error) else None,
        atom_images=np.array([_atom_images(symmetry, len(atoms)) for symmetry in symmetries]),
        pseudo_folders=_pseudo_folders(folder, root),
    )
    return replace(run, special_filling=_special_filling(root, run))


def _ran_out_of_iterations(root: ElementTree.Element, scf_error: np.ndarray) -> bool:
    """Whether an scf has missed its threshold. With scf_must_converge = .false., pw.x reports success all the same."""
    paths = (
        "output/convergence_info/scf_conv/n_scf_steps",
        "input/electron_control/max_nstep",
        "input/electron_control/conv_thr",
    )
    stated = [fortran_numbers(_text(root, path)) for path in paths]
    if not all(map(len, [scf_error, *stated])):
        return False
    steps, most_steps, threshold = (numbers[0] for numbers in stated)
    return bool(steps >= most_steps and scf_error[0] > threshold)


def _special_filling(root: ElementTree.Element, run: SaveFolder) -> str | None:
    for keyword, paths in _SPECIAL_FILLINGS.items():
        if any(root.find(path) is not None for path in paths):
            return keyword
    # Before 7.4, `twochem` leaves no other trace than the occupations.
    rows = [_numbers(row) for row in root.iterfind("output/band_structure/ks_energies/occupations")]
    if not (rows and run.temperature) or run.fixed_magnetisation:
        return None
    stored = np.concatenate(np.reshape(rows, (len(rows), run.spins, -1)).swapaxes(0, 1))
    potential = chemical_potential(run.eigenvalues, run.weights[:, None], run.electrons, run.temperature)
    deviations = np.abs(stored - occupations(run.eigenvalues, potential, run.temperature))
    return "twochem" if deviations[run.weights > 0].max() > _OCCUPATION_TOLERANCE else None


def _atom_images(symmetry: ElementTree.Element, atoms: int) -> np.ndarray:
    images = fortran_numbers(_text(symmetry, "equivalent_atoms")).astype(int) - 1
    # With `nosym`, pw.x lists the identity and leaves the atoms out or at zero.
    return images if sorted(images) == list(range(atoms)) else np.full(atoms, -1)


def _pseudo_folders(folder: Path, root: ElementTree.Element) -> tuple[Path, ...]:
    """Return the run's `pseudo_dir`, counted from where pw.x may have started, and then ESPRESSO_PSEUDO."""
    pseudo_dir, outdir = (Path(_text(root, f"input/control_variables/{key}")) for key in ("pseudo_dir", "outdir"))
    above = folder.absolute().parents
    starts = [above[min(depth, len(above) - 1)] for depth in (len(outdir.parts), 0, 1)]
    installed = [Path(os.environ["ESPRESSO_PSEUDO"])] if os.environ.get("ESPRESSO_PSEUDO") else []
    return tuple(dict.fromkeys([*(start / pseudo_dir for start in starts), *installed]))


def pw_release(root: ElementTree.Element) -> tuple[int, ...]:
    """Return the major and minor version of the pw.x that wrote an XML file, or nothing."""
    stated = _element(root, "general_info/creator").get("VERSION", "")
    return tuple(int(number) for number in re.findall(r"\d+", stated)[:2])


def degauss_unit(root: ElementTree.Element) -> float:
    """Return the unit of the smearing in an XML file, in Ha: before 6.5, pw.x wrote it in Ry."""
    return 0.5 if () < pw_release(root) < (6, 5) else 1.0


def _fermi_dirac_temperature(bands: ElementTree.Element, unit: float) -> float | None:
    smeared = _text(bands, "occupations_kind") == "smearing"
    if not smeared or _text(bands, "smearing").lower() not in ("fd", "f-d", "fermi-dirac"):
        return None
    return unit * float(_element(bands, "smearing").attrib["degauss"])
