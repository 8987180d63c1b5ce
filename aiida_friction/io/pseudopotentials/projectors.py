"""The projectors of non-local files, and the partial waves of PAW ones. Radial functions are r times f(r)."""

import re
from dataclasses import dataclass

import numpy as np
from ase.data import atomic_numbers

from aiida_friction.errors import FrictionError
from aiida_friction.io.pseudopotentials.upf import Pseudopotential, UpfText, fortran_numbers
from aiida_friction.physics.one_centre import PawDataset


@dataclass(frozen=True)
class Projectors:
    """The overlap operator S = 1 + Σ |β_i⟩ q_ij ⟨β_j| of one species; a norm-conserving one has q = 0."""

    momenta: np.ndarray
    functions: np.ndarray
    charges: np.ndarray


def read_projectors(pseudo: Pseudopotential) -> Projectors:
    """Read the projectors of a norm-conserving, ultrasoft or PAW file."""
    text, augmented = pseudo.text, pseudo.kind in ("ultrasoft", "paw")
    try:
        if augmented and pseudo.fully_relativistic:
            raise ValueError("it is fully relativistic")
        read = _version_2 if text.has("PP_BETA.1") else _version_1
        momenta, functions, charges = read(text, augmented)
        padded = np.array([np.pad(function, (0, len(pseudo.radii) - len(function))) for function in functions])
    except (ValueError, LookupError) as error:
        raise FrictionError(f"cannot read the projectors of {pseudo.name} ({error}): use another dataset") from error
    return Projectors(np.array(momenta), padded, charges)


def read_paw(pseudo: Pseudopotential) -> PawDataset:
    """Read a PAW dataset with all-electron partial waves."""
    text, projectors = pseudo.text, read_projectors(pseudo)
    indices = range(1, len(projectors.momenta) + 1)
    try:
        waves = [np.array([text.numbers(f"{tag}.{index}") for index in indices]) for tag in ("PP_AEWFC", "PP_PSWFC")]
        core, nuclear_charge = text.numbers("PP_AE_NLCC"), atomic_numbers[pseudo.element]
        occupations = text.numbers("PP_OCCUPATIONS").clip(0)
        # Old files give the radius where the partial waves join under another name.
        names = ("ultrasoft_cutoff_radius", "norm_conserving_radius", "cutoff_radius")
        radius = max(
            fortran_numbers(text.attributes(f"PP_BETA.{index}").get(name) or "0")[0]
            for index in indices
            for name in names
        )
        if not 0.3 < radius < 5:
            raise ValueError("it states no plausible cutoff radius")
    except (ValueError, LookupError) as error:
        raise FrictionError(f"cannot read the partial waves of {pseudo.name} ({error}): use another dataset") from error
    return PawDataset(
        pseudo.radii,
        pseudo.spacing,
        float(radius),
        nuclear_charge,
        core,
        occupations,
        projectors.momenta,
        projectors.functions,
        *waves,
    )


def _version_2(text: UpfText, augmented: bool) -> tuple[list[int], list[np.ndarray], np.ndarray]:
    count = int(text.attributes("PP_HEADER")["number_of_proj"])
    tags = [f"PP_BETA.{index}" for index in range(1, count + 1)]
    ends = [int(text.attributes(tag).get("cutoff_radius_index") or 0) for tag in tags]
    ends.append(int(text.attributes("PP_AUGMENTATION").get("cutoff_r_index") or 0))
    # pw.x integrates every projector up to the largest of these indices.
    functions = [text.numbers(tag)[: max(ends) or None] for tag in tags]
    momenta = [int(text.attributes(tag)["angular_momentum"]) for tag in tags]
    charges = text.numbers("PP_Q") if augmented else np.zeros(count**2)
    return momenta, functions, charges.reshape(count, count)


def _version_1(text: UpfText, augmented: bool) -> tuple[list[int], list[np.ndarray], np.ndarray]:
    momenta, functions = [], []
    for body in re.findall(r"<PP_BETA>\s*\n(.*?)</PP_BETA>", text.body("PP_NONLOCAL"), re.DOTALL):
        header, size, values = body.split("\n", 2)
        momenta.append(int(header.split()[1]))
        functions.append(fortran_numbers(" ".join(values.split()[: int(size.split()[0])])))
    charges = np.zeros((len(momenta), len(momenta)))
    if not augmented:
        return momenta, functions, charges
    for i, j, charge in re.findall(r"(\d+)\s+(\d+)\s+\d+\s+i\s+j.*\n\s*(\S+)\s+Q_int", text.body("PP_QIJ")):
        charges[int(i) - 1, int(j) - 1] = charges[int(j) - 1, int(i) - 1] = fortran_numbers(charge)[0]
    if not charges.any():
        raise ValueError("it lists no augmentation charges")
    return momenta, functions, charges
