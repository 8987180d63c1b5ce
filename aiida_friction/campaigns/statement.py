"""The description of the material that a sweep or a study prints before its first job."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from aiida import orm

from aiida_friction import units
from aiida_friction.calculations.model_dynamics import emt_suits
from aiida_friction.io.materials.cell_checks import density_g_per_cm3
from aiida_friction.io.materials.composition import composition_error, formula_of, parse_composition
from aiida_friction.io.materials.lattices import axial_ratio, lattice_name
from aiida_friction.io.materials.species import ISOTOPES, could_weigh
from aiida_friction.physics.exchange_correlation import same_functional
from aiida_friction.results.material import IMPORTED, Material, forces_text, material_statement, pseudopotential_text
from aiida_friction.results.material_warnings import material_warnings
from aiida_friction.workflows import pw_inputs
from aiida_friction.workflows.case_inputs import example_structure, md_inputs, needs_md
from aiida_friction.workflows.md_plan import PW, stages_of
from aiida_friction.workflows.protocols.families import families_of

Case = Mapping[str, Any]

# A UPF file may spell these out in their parts, as SLA PW PBX PBC.
_USUAL_FUNCTIONALS = {"PZ": "PZ (LDA)", "PW": "PW (LDA)", "PBE": "PBE", "PBEsol": "PBEsol"}


def statement(cases: Iterable[Case], notes: Iterable[str] = ()) -> str:
    """Return the description of the material of these coupling runs, the notes on it, and the warnings."""
    distinct = {_material_key(case): case for case in cases}
    materials = [material_of(case) for case in distinct.values()]
    warnings = [warning for material in materials for warning in material_warnings(material)]
    warnings += [warning for case in distinct.values() for warning in _case_warnings(case)]
    lines = [material_statement(materials), *notes, *(f"Warning: {warning}" for warning in dict.fromkeys(warnings))]
    return "\n".join(lines)


def _material_key(case: Case) -> tuple[Any, ...]:
    """Return what can tell the materials of a campaign's runs apart. Those of its many T_e are mostly one."""
    job = case["snapshot"]["scf"]["pw"]
    nodes = [*(case.get(port) for port in ("density_g_per_cm3", "ti_eV", "atoms")), case.get("md", {}).get("te_eV")]
    models = (
        pw_inputs.job_parameters(job)["SYSTEM"].get("input_dft"),
        *(pseudo.md5 for pseudo in job["pseudos"].values()),
    )
    return *(None if node is None else node.value for node in nodes), *models


def material_of(case: Case) -> Material:
    """Return the material of the inputs of a `CouplingWorkChain`."""
    structure, is_built = example_structure(case), "element" in case
    is_liquid = case["phase"].value == "liquid"
    return material_in_cell(
        structure,
        case["snapshot"]["scf"]["pw"],
        phase="liquid" if is_liquid else "solid",
        ti_eV=case["ti_eV"].value if "ti_eV" in case else None,
        ion_motion=_ion_motion(case, structure),
        is_random_alloy=is_built and not is_liquid and len(structure.kinds) > 1,
    )


def material_in_cell(
    structure: orm.StructureData,
    job: Mapping[str, Any],
    phase: str,
    ti_eV: float | None,
    ion_motion: str,
    is_random_alloy: bool = False,
) -> Material:
    """Return the material of a cell, with the spin, pseudopotentials and functional of a pw.x job's inputs."""
    atoms, system = structure.get_ase(), pw_inputs.job_parameters(job)["SYSTEM"]
    pseudos = {kind: pw_inputs.parsed_pseudo(node) for kind, node in job["pseudos"].items()}
    lattice = None if phase == "liquid" else lattice_name(atoms, ignore_elements=is_random_alloy)
    species = {kind.name: _species(kind) for kind in structure.kinds}
    starts = system.get("starting_magnetization")
    return Material(
        dict(Counter(species[name] for name in structure.get_site_kindnames())),
        phase=phase,
        lattice=lattice,
        axial_ratio=axial_ratio(atoms) if lattice == "hcp" else None,
        is_random_alloy=is_random_alloy,
        density_g_per_cm3=density_g_per_cm3(atoms),
        ti_K=ti_eV and ti_eV * units.EV_KELVIN,
        has_spin=system.get("nspin") == 2,
        magnetization=starts if isinstance(starts, Mapping) else {},
        pseudopotentials={
            kind: pseudopotential_text(
                node.filename, pseudos[kind].kind, ", ".join(families_of(node)) if node.is_stored else None
            )
            for kind, node in job["pseudos"].items()
        },
        functional=_functional(system.get("input_dft") or next(iter(pseudos.values())).functional),
        ion_motion=ion_motion,
    )


def _species(kind: orm.Kind) -> str:
    return next((name for name in ISOTOPES if kind.symbol == "H" and could_weigh(name, kind.mass)), kind.symbol)


def _functional(stated: str) -> str:
    return next((text for name, text in _USUAL_FUNCTIONALS.items() if same_functional(stated, name)), stated)


def _ion_motion(case: Case, structure: orm.StructureData) -> str:
    if not needs_md(case):
        return IMPORTED
    inputs = md_inputs(case, structure)
    stages = stages_of(inputs)

    def forces(force_source: str) -> str:
        file = inputs.get("calculator_files", {}).get("potential")
        return forces_text(force_source) + (f" from {file.filename}" if file and force_source != PW else "")

    first, last = stages[0].mover, stages[-1].mover
    if first == last:
        return f"molecular dynamics with {forces(last)}"
    return f"molecular dynamics with {forces(last)}, from a cell that is prepared with {forces(first)}"


def _case_warnings(case: Case) -> Iterator[str]:
    structure = example_structure(case)
    if "element" in case:
        asked, atoms = parse_composition(case["element"].value), len(structure.sites)
        if composition_error(asked, atoms):
            in_cell = Counter(structure.get_site_kindnames())
            shares = ", ".join(
                f"{100 * in_cell[name] / atoms:.3g} % {name} for {100 * count / sum(asked.values()):.3g} %"
                for name, count in asked.items()
            )
            yield (
                f"the nearest composition that fits a cell of {atoms} atoms is {formula_of(in_cell)}, with {shares}: "
                "choose another cell with --atoms"
            )
    force_sources = (
        {stage.mover.lower() for stage in stages_of(md_inputs(case, structure))} if needs_md(case) else set()
    )
    if "emt" in force_sources and not emt_suits(structure, case["ti_eV"].value, pure_aluminium_too=True):
        yield (
            "EMT was fitted to cold crystals, and this state point is far from them in density or temperature, so "
            "the ions may have the wrong structure: use --dynamics pw"
        )
