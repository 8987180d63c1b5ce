"""Small real pw.x runs for tests and benchmarks."""

import functools
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np

from aiida_friction.installation.pw_executable import find_pw
from aiida_friction.io.pseudopotentials.model_potentials import goodwin_needs_heine_upf
from aiida_friction.units import RYDBERG_EV

pw_executable = functools.cache(find_pw)


def rattled_cell(atoms=4, volume_per_atom=112.0, seed=0, shear=0.0, rattle=0.35):
    """Return the cell and positions in bohr of 2 (bcc), 4 (fcc) or 8 (two fcc cells) displaced atoms."""
    fcc = np.array([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]])
    doubled = np.vstack([fcc, fcc + np.array([0, 0, 1])]) / [1, 1, 2]
    fractions = {2: np.array([[0, 0, 0], [0.5, 0.5, 0.5]]), 4: fcc, 8: doubled}[atoms]
    random = np.random.default_rng(seed)
    cell = np.diag([1.0, 1.0, 2.0 if atoms == 8 else 1.0]) + shear * random.uniform(-1, 1, (3, 3))
    cell *= (atoms * volume_per_atom / np.linalg.det(cell)) ** (1 / 3)
    return cell, fractions @ cell + random.normal(0, rattle, (atoms, 3))


def kpoints_card(points):
    """Return the `kpoints` of `run_pw` for points in crystal axes."""
    return "\n".join(["crystal", str(len(points)), *(f"{x} {y} {z} 1" for x, y, z in points)])


def _namelist(name, values):
    def spelled(value):
        return (
            f".{str(value).lower()}." if isinstance(value, bool) else repr(value) if isinstance(value, str) else value
        )

    return "\n".join(
        [f"&{name}", *(f"{key}={spelled(value)}" for key, value in values.items() if value is not None), "/"]
    )


def run_input(folder, name, ranks=1):
    """Run pw.x on NAME.in in a folder, and return its output."""
    command = [*(["mpirun", "-np", str(ranks)] if ranks > 1 else []), str(pw_executable()), "-in", f"{name}.in"]
    # An input without `outdir` writes there, which must not be the developer's own scratch folder.
    environment = dict(os.environ)
    if not Path(folder, environment.get("ESPRESSO_TMPDIR", "")).resolve().is_relative_to(Path(folder).resolve()):
        del environment["ESPRESSO_TMPDIR"]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False
    )
    (Path(folder) / f"{name}.out").write_text(done.stdout)
    assert "JOB DONE" in done.stdout, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def run_pw(
    folder,
    cell,
    positions,
    *,
    species=None,
    pseudos=None,
    masses=None,
    kpoints="automatic\n2 2 2 1 1 1",
    te_eV=0.5,
    calculation="scf",
    control=None,
    ions=None,
    system=None,
    electrons=None,
    ranks=1,
    fixed=None,
):
    """Run pw.x with converged empty bands and return the save folder.

    `pseudos` maps species to a UPF path or text; the default is aluminium. A value of None drops a keyword.
    `fixed` says for each atom and axis whether the dynamics holds it.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    pseudos = pseudos or {"Al": goodwin_needs_heine_upf()}
    species = species or [next(iter(pseudos))] * len(positions)
    for name, source in pseudos.items():
        if isinstance(source, Path):
            shutil.copyfile(source, folder / f"{name}.upf")
        else:
            (folder / f"{name}.upf").write_text(source)
    defaults = {"ibrav": 0, "nat": len(positions), "ntyp": len(pseudos), "ecutwfc": 12, "nbnd": 5 * len(positions)}
    defaults |= {"occupations": "smearing", "smearing": "fd", "degauss": te_eV / RYDBERG_EV, "nosym": True}
    flags = [""] * len(positions) if fixed is None else [" {} {} {}".format(*row) for row in 1 - np.array(fixed)]
    lines = [
        _namelist(
            "control",
            {"calculation": calculation, "prefix": "aiida", "outdir": "out", "pseudo_dir": "."} | (control or {}),
        ),
        _namelist("system", defaults | (system or {})),
        _namelist("electrons", {"conv_thr": 1e-9, "diago_full_acc": True} | (electrons or {})),
        *([_namelist("ions", ions)] if ions else []),
        "ATOMIC_SPECIES",
        *(f"{name} {(masses or {}).get(name, 0.0)} {name}.upf" for name in pseudos),
        "CELL_PARAMETERS bohr",
        *(" ".join(f"{x:.12f}" for x in vector) for vector in cell),
        "ATOMIC_POSITIONS bohr",
        *(
            f"{name} {x:.12f} {y:.12f} {z:.12f}{flag}"
            for name, (x, y, z), flag in zip(species, positions, flags, strict=True)
        ),
        f"K_POINTS {kpoints}\n",
    ]
    (folder / f"{calculation}.in").write_text("\n".join(lines))
    run_input(folder, calculation, ranks)
    return folder / "out" / "aiida.save"
