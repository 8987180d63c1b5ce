"""What a campaign would run."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from tabulate import tabulate

from aiida_friction import units
from aiida_friction.calculations.structures import mesh_size
from aiida_friction.workflows import _common, _pw, _reuse
from aiida_friction.workflows.coupling import example_structure, md_inputs
from aiida_friction.workflows.md import MdWorkChain
from aiida_friction.workflows.md_plan import PW, MdParameters, Stage, plan_stages
from aiida_friction.workflows.snapshot import hottest_eV, pattern_count
from aiida_friction.workflows.study import Inputs, md_key


def describe_cases(inputs: Mapping[str, Any], cases: Mapping[str, Inputs]) -> str:
    """Return a table of the coupling runs of a study with these inputs, and the totals."""
    if not cases:
        return "Nothing is left to compute."
    rows, seen, jobs, sizes = [], set(), 0, []
    for name, case in cases.items():
        structure, snapshot, te_eV = example_structure(case), case["snapshot"], case["te_eV"].value
        md, key = "none" if md_key(case) is None else "shared", md_key(case)
        if key and key not in seen:
            seen.add(key)
            dynamics = md_inputs(case, structure)
            parameters = MdParameters.from_node(dynamics.get("parameters"))
            stages = plan_stages(parameters, structure, case["ti_eV"].value, dynamics["melt"].value)
            finished = inputs["reuse"] and _reuse.finished_chains(MdWorkChain, dynamics)
            md = "done" if finished else _steps(stages)
            jobs += (
                0
                if finished
                else sum(-(-stage.steps // parameters.segment_steps) for stage in stages if stage.mover == PW)
            )
        count = len(case.get("snapshots", ())) or case["snapshot_count"].value
        patterns = pattern_count(snapshot)
        jobs += count * (3 + patterns + len(snapshot.get("variations", ())))
        scf = _pw.band_count(snapshot["scf"]["pw"], structure, te_eV, "scf")
        nscf = _pw.band_count(snapshot["nscf"]["pw"], structure, hottest_eV(snapshot, te_eV), "friction")
        meshes = [
            int(mesh_size(structure, snapshot[f"{step}_supercell_angstrom"].value).prod()) for step in ("scf", "nscf")
        ]
        system = _pw.job_parameters(snapshot["nscf"]["pw"])["SYSTEM"]
        waves = structure.get_cell_volume() / units.BOHR_ANGSTROM**3 * system["ecutwfc"] ** 1.5 / (6 * np.pi**2)
        sizes += [
            16e-9 * waves * system.get("nspin", 1) * ((1 + patterns) * scf * meshes[0] + nscf * meshes[1])
        ] * count
        rows.append([name, len(structure.sites), md, count, system["ecutwfc"], scf, nscf, meshes[1], sizes[-1]])
    limit = _common.job_limit(inputs, inputs["coupling"]["snapshot"]["nscf"]["pw"])
    disk = sum(sorted(sizes)[-limit:] if inputs["clean_workdir"] else sizes)
    headers = ["run", "atoms", "MD", "snapshots", "cutoff (Ry)", "scf bands", "nscf bands", "k-points", "GB each"]
    totals = f"Up to {jobs} jobs, {limit} at a time; wavefunctions take up to {disk:.2g} GB."
    return f"{tabulate(rows, headers, floatfmt='.3g')}\n{totals}"


def _steps(stages: list[Stage]) -> str:
    counts: Counter[str] = Counter()
    for stage in stages:
        counts[stage.mover] += stage.steps
    return ", ".join(f"{count} steps{'' if mover == PW else f' ({mover})'}" for mover, count in counts.items())
