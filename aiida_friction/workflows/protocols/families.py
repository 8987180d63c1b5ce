"""Chooses among the standard families of pseudopotentials, and installs each at its first use."""

import io
import shlex
import subprocess
import sys
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from aiida import orm
from aiida.manage import get_manager
from aiida_pseudo.data.pseudo import UpfData
from aiida_pseudo.groups.family import CutoffsPseudoPotentialFamily, PseudoDojoFamily, PseudoPotentialFamily, SsspFamily
from ase.data import atomic_numbers

from aiida_friction.errors import FrictionError
from aiida_friction.io.text import brief, warn
from aiida_friction.physics.exchange_correlation import same_functional
from aiida_friction.workflows.protocols import spms
from aiida_friction.workflows.pw_inputs import parsed_pseudo

_DOWNLOAD_SECONDS = 600
_DOJO_ATOMIC_NUMBERS = (*range(1, 58), *range(71, 85), 86)
_DOJO_CREDIT = (
    "PseudoDojo 0.4 (norm-conserving; CC BY 4.0) with aiida-pseudo. Please cite M. J. van Setten et al., "
    "Comput. Phys. Commun. 226, 39 (2018), and D. R. Hamann, Phys. Rev. B 88, 085117 (2013)"
)
_SSSP_CREDIT = (
    "SSSP 1.3 efficiency (each file under the licence of its own library) with aiida-pseudo. Please cite "
    "G. Prandini et al., npj Comput. Mater. 4, 72 (2018), and the library that the file names"
)


class _Source(NamedTuple):
    """A family's label, what to say before fetching it, and the arguments of `aiida-pseudo install`; SPMS has none."""

    label: str
    credit: str
    arguments: tuple[str, ...] = ()


_SPMS = _Source(spms.LABEL, spms.CREDIT)
_DOJO = {
    functional: _Source(
        f"PseudoDojo/0.4/{functional}/SR/standard/upf",
        _DOJO_CREDIT,
        ("pseudo-dojo", "-v", "0.4", "-x", functional, "-r", "SR", "-p", "standard", "-f", "upf"),
    )
    for functional in ("PBE", "PBEsol", "LDA")
}
_SSSP = {
    functional: _Source(
        f"SSSP/1.3/{functional}/efficiency", _SSSP_CREDIT, ("sssp", "-v", "1.3", "-x", functional, "-p", "efficiency")
    )
    for functional in ("PBE", "PBEsol")
}
_BY_LABEL = {source.label: source for source in (_SPMS, *_DOJO.values(), *_SSSP.values())}


def named_family(label: str, element: str) -> Any:
    """Return the family of this label, or None. A standard family is installed if the profile lacks it."""
    family = _stored_family(label)
    if family is not None or label not in _BY_LABEL:
        return family
    failures: list[str] = []
    if (family := _installed_or_fetched(_BY_LABEL[label], [element], None, failures)) is None:
        raise FrictionError(f"cannot use the family {label} ({failures[0]}): name another family or a UPF file")
    return family


def family_for(elements: Collection[str], functional: str | None = None, soft: bool = False) -> Any:
    """Return the standard family for these elements, and install it if need be.

    That is SPMS with `soft`, else PseudoDojo, and SSSP for the elements that they lack. What else is installed has no
    say, unless the standard family cannot be had: then another stands in, with a warning.
    """
    sources, failures = list(_sources(elements, functional, soft)), list[str]()
    family = _installed_or_fetched(sources[0], elements, functional, failures) if sources else None
    if family is not None:
        return family
    for source in sources[1:]:
        family = family or _installed_or_fetched(source, elements, functional, failures)
    family = (
        family or _best_installed(elements, functional or "PBE", soft) or _best_installed(elements, functional, soft)
    )
    wanted = f"{', '.join(elements)}{f' with {functional}' if functional else ''}"
    if family is None:
        raise FrictionError(
            f"no pseudopotential family has {wanted}{f' ({failures[-1]})' if failures else ''}: "
            "install one with `aiida-pseudo install`, or name a UPF file or a family with --pseudo"
        )
    reason = (
        f"{sources[0].label} could not be installed or used ({failures[0]})"
        if sources
        else f"no standard family has {wanted}"
    )
    taken = parsed_pseudo(family.get_pseudo(next(iter(elements)))).functional
    warn(
        f"{reason}, so the family {family.label} ({taken}) is used instead, and the same command may give another "
        f"result on another machine: to keep this family, add --pseudo {shlex.quote(family.label)}"
    )
    return family


def _installed_or_fetched(
    source: _Source, elements: Collection[str], functional: str | None, failures: list[str]
) -> Any:
    """Return a source's family, or None after adding the reason to `failures`."""
    if _whole_family(source.label) is None:
        print(f"Installing the pseudopotentials for {', '.join(elements)}: {source.credit}.", file=sys.stderr)
        try:
            _install_with_aiida_pseudo(source.arguments) if source.arguments else _install_spms()
        except FrictionError as error:
            failures.append(str(error))
            _whole_family(source.label)
            return None
    family = _whole_family(source.label)
    if lacking := [
        element for element in elements if family is None or not _has_usable_file(family, element, functional)
    ]:
        failures.append(f"{source.label} has no usable file for {', '.join(lacking)}")
        return None
    return family


def _stored_family(label: str) -> Any:
    return orm.QueryBuilder().append(PseudoPotentialFamily, filters={"label": label}).first(flat=True)


def _whole_family(label: str) -> Any:
    """Return the family of this label, or None. One that an installation has left without files or cutoffs is removed.

    aiida-pseudo stores a family before it reads the cutoffs, and then refuses to install that label ever again.
    """
    family = _stored_family(label)
    if family is None or (family.count() and hasattr(family, "get_cutoffs") and family.get_cutoff_stringencies()):
        return family
    print(f"Removing the half-installed family {label}; its files stay in the database.", file=sys.stderr)
    orm.Group.collection.delete(family.pk)
    return None


def family_cutoffs(family: Any, element: str) -> tuple[float | None, float | None]:
    """Return the family's cutoffs of the states and the density in Ry, or else those in the file."""
    if hasattr(family, "get_cutoff_stringencies") and family.get_cutoff_stringencies():
        return family.get_recommended_cutoffs(elements=element, unit="Ry")
    return parsed_pseudo(family.get_pseudo(element)).cutoffs_Ry


def families_of(node: UpfData) -> list[str]:
    """Return the labels of the families that hold a pseudopotential."""
    query = orm.QueryBuilder().append(UpfData, filters={"id": node.pk}, tag="pseudo")
    return sorted(query.append(PseudoPotentialFamily, with_node="pseudo", project="label").all(flat=True))


def _best_installed(elements: Collection[str], functional: str | None, soft: bool) -> Any:
    def rank(family: Any) -> tuple[bool, float, str]:
        cutoff = max(family_cutoffs(family, element)[0] or 0 for element in elements)
        electrons = sum(family.get_pseudo(element).z_valence for element in elements)
        widely_tested = isinstance(family, SsspFamily | PseudoDojoFamily)
        # The work of pw.x grows as the bands times the plane waves.
        return not (soft or widely_tested), electrons * cutoff**1.5, family.label

    families = orm.QueryBuilder().append(PseudoPotentialFamily).all(flat=True)
    usable = [
        family for family in families if all(_has_usable_file(family, element, functional) for element in elements)
    ]
    return min(usable, key=rank, default=None)


def _has_usable_file(family: Any, element: str, functional: str | None) -> bool:
    if element not in family.elements or not isinstance(node := family.get_pseudo(element), UpfData):
        return False
    try:
        pseudo = parsed_pseudo(node)
    except FrictionError:
        return False
    matches = functional is None or same_functional(pseudo.functional, functional)
    return matches and not pseudo.fully_relativistic and bool(family_cutoffs(family, element)[0])


def _sources(elements: Collection[str], functional: str | None, soft: bool) -> Iterator[_Source]:
    """Yield what could be installed, the best first."""
    numbers = {atomic_numbers[element] for element in elements}
    name = next((name for name in _DOJO if same_functional(functional or "PBE", name)), None)
    in_spms = name == "PBE" and numbers <= set(spms.ATOMIC_NUMBERS)
    if in_spms and soft:
        yield _SPMS
    if name and numbers <= set(_DOJO_ATOMIC_NUMBERS):
        yield _DOJO[name]
    elif name in _SSSP:
        yield _SSSP[name]
    if in_spms and not soft:
        yield _SPMS


def _install_with_aiida_pseudo(arguments: tuple[str, ...]) -> None:
    profile: Any = get_manager().get_profile()
    program = [sys.executable, "-c", "from aiida_pseudo.cli import cmd_root; cmd_root()", "--profile", profile.name]
    try:
        done = subprocess.run([*program, "install", *arguments], capture_output=True, timeout=_DOWNLOAD_SECONDS)
    except subprocess.TimeoutExpired as error:
        raise FrictionError(f"`aiida-pseudo install {arguments[0]}` got no answer") from error
    if done.returncode:
        said = (done.stdout + done.stderr).decode(errors="replace").strip().rpartition("\n")[2]
        raise FrictionError(f"`aiida-pseudo install {arguments[0]}` failed with: {brief(said) or 'no message'}")


def _install_spms() -> None:
    if orm.Group.collection.count(filters={"label": spms.LABEL}):
        raise FrictionError(f"the group {spms.LABEL} has been changed: relabel or delete it")
    files = spms.spms_pseudopotentials()
    # An interruption must not leave half a family.
    with get_manager().get_profile_storage().transaction():
        nodes = [
            UpfData.get_or_create(io.BytesIO(file.upf.encode()), f"{element}.spms.upf").store()
            for element, file in files.items()
        ]
        family = CutoffsPseudoPotentialFamily(label=spms.LABEL, description=f"Converted from {spms.CREDIT}.").store()
        family.add_nodes(nodes)
        for stringency in ("normal", "high"):
            cutoffs = {element: getattr(file, f"{stringency}_cutoff") for element, file in files.items()}
            table = {element: {"cutoff_wfc": cutoff, "cutoff_rho": 4 * cutoff} for element, cutoff in cutoffs.items()}
            family.set_cutoffs(table, stringency, "Ry")
