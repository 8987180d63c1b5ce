"""What each input keyword of pw.x 6.7 to 7.5 means for the friction. One that is not listed here is refused."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from aiida_friction.settings import require_choice

Parameters = Mapping[str, Mapping[str, Any]]


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# The work chains or aiida-quantumespresso set these.
_OWNED = {
    "CONTROL": _names("calculation restart_mode nstep dt disk_io outdir prefix pseudo_dir"),
    "SYSTEM": _names("occupations smearing degauss nosym noncolin tot_magnetization nat ntyp")
    + _names("celldm a b c cosab cosac cosbc"),
    # With this off, pw.x reports an SCF that has failed as converged.
    "ELECTRONS": ("scf_must_converge",),
    "IONS": _names("ion_temperature tempw nraise refold_pos"),
}

# No force is right with one of these in use; each has the reason.
_REFUSED = {
    "CONTROL": {
        "twochem": "gives the electrons two chemical potentials",
        **dict.fromkeys(_names("lfcp lfcpopt lfcpdyn"), "lets the number of electrons vary"),
        **dict.fromkeys(_names("lelfield lberry lorbm"), "needs an insulator without smearing"),
        **dict.fromkeys(_names("trism tqmmm"), "couples the cell to surroundings that the snapshots lack"),
    },
    "SYSTEM": {
        "lgcscf": "lets the number of electrons vary",
        **dict.fromkeys(_names("one_atom_occupations dmft"), "replaces the Fermi-Dirac occupations"),
        **dict.fromkeys(
            _names("sic_gamma sic_energy sci_vb sci_cb"),
            "shifts the Kohn-Sham eigenvalues according to their occupations",
        ),
        **dict.fromkeys(_names("lspinorb lforcet"), "needs spinors"),
        "space_group": "imposes a symmetry that the ions do not keep",
        "nextffield": "pushes the ions out of equilibrium",
    },
    "IONS": {"remove_rigid_rot": "takes heat from the ions"},
}
# Other values change the occupations, or the sampling of the dynamics.
_ALLOWED_VALUES: dict[str, tuple[Any, ...]] = {
    "nspin": (1, 2),
    "ion_dynamics": ("verlet",),
    "ion_velocities": ("default",),
}

# Terms that move with the ions. Only self-consistent screening has their force.
_BOUND_TERMS = {"SYSTEM": _names("lda_plus_u constrained_magnetization")}
# Terms that stand still, or follow the density alone. The pseudo-atoms cannot rebuild them.
_BACKGROUND_TERMS = {"CONTROL": _names("tefield gate"), "SYSTEM": _names("b_field qcutz ts_vdw mbd_vdw")}
_BACKGROUND_VALUES = {
    "assume_isolated": _names("martyna-tuckerman m-t mt esm 2d"),
    "vdw_corr": _names("ts ts-vdw tkatchenko-scheffler mbd mbd_vdw many-body-dispersion"),
}

# These are passed on as they are: numerics, what every force treats, and the details of a switch above.
_PASSED = {
    "CONTROL": _names(
        """title verbosity iprint tstress tprnfor wfcdir max_seconds etot_conv_thr forc_conv_thr wf_collect lkpoint_dir
        dipfield gdir nppstr nberrycyc vdw_table_name input_xml_schema_file memory point_label_type use_spinflip
        symmetry_with_labels"""
    ),
    "SYSTEM": _names(
        """ibrav nbnd ecutwfc ecutrho nr1 nr2 nr3 nr1s nr2s nr3s spline_ps la2f input_dft tot_charge nspin
        nosym_evc noinv no_t_rev use_all_frac force_symmorphic uniqueb origin_choice rhombohedral
        starting_charge starting_magnetization starting_spin_angle angle1 angle2 lambda fixed_magnetization report
        lda_plus_u_kind hubbard_u hubbard_j hubbard_j0 hubbard_alpha hubbard_beta hubbard_v hubbard_occ
        hubbard_parameters hubbard_u_back hubbard_alpha_back hub_pot_fix backall lback l1back reserv reserv_back
        starting_ns_eigenvalue u_projection_type
        exx_fraction screening_parameter exxdiv_treatment x_gamma_extrapolation ecutvcut ecutfock nqx1 nqx2 nqx3 ace
        localization_thr scdm scdmden scdmgrd nscdm n_proj yukawa
        vdw_corr london london_s6 london_rcut london_c6 london_rvdw dftd3_version dftd3_threebody xdm xdm_a1 xdm_a2
        ts_vdw_isolated ts_vdw_econv_thr ensemble_energies ecfixed q2sigma
        edir emaxpos eopreg eamp zgate relaxz block block_1 block_2 block_height
        assume_isolated esm_bc esm_efield esm_w esm_nfit esm_a esm_zb esm_debug esm_debug_gpmax
        fcp_mu fcp_mass fcp_tempw gcscf_mu gcscf_conv_thr gcscf_beta dmft_prefix pol_type
        degauss_cond nbnd_cond nelec_cond"""
    ),
    "ELECTRONS": _names(
        """electron_maxstep exx_maxstep conv_thr adaptive_thr conv_thr_init conv_thr_multi
        mixing_mode mixing_beta mixing_ndim mixing_fixed_ns startingpot startingwfc
        diagonalization diago_thr_init diago_full_acc diago_cg_maxiter diago_ppcg_maxiter diago_david_ndim
        diago_rmm_ndim diago_rmm_conv diago_gs_nblock tqr real_space tq_smoothing tbeta_smoothing
        efield efield_cart efield_phase"""
    ),
    "IONS": _names(
        """ion_dynamics ion_positions ion_velocities pot_extrapolation wfc_extrapolation tolp delta_t
        fnosep nhgrp fnhscl nhpcl nhptyp ndega
        upscale bfgs_ndim tgdiis_step trust_radius_max trust_radius_min trust_radius_ini w_1 w_2
        fire_nmin fire_f_inc fire_f_dec fire_alpha_init fire_falpha fire_dtmax"""
    ),
}

# The names of hybrid functionals and of their parts, and libxc's numbers for hybrid GGAs.
_HYBRID = re.compile(
    r"\b(HF|OEP|KLI|HSE|PBE0|PB0X|[BX]3LY?P|GAUP(BE)?|B86BPBEX|BH(A|AND)HLYP|SCAN?0|CX0P?|R860|BR0|C090|B8[68]X"
    r"|AH(CX|F2|PB|PS|BR)?|DF2-0|4\d\dL)\b",
    re.IGNORECASE,
)


def known_keywords(namelist: str) -> list[str]:
    tables = (_OWNED, _REFUSED, _BOUND_TERMS, _BACKGROUND_TERMS, _PASSED)
    return [key for table in tables for key in table.get(namelist, ())]


def keyword_problem(parameters: Parameters) -> str | None:
    """Return why no job could have these parameters, or raise for a name that pw.x does not know."""
    for namelist, key, value in _entries(parameters):
        require_choice("pw.x namelist", namelist, list(_PASSED))
        require_choice(f"{namelist} keyword", key, known_keywords(namelist))
        if key in _OWNED[namelist]:
            return f"the work chain sets {namelist}.{key}, or does not support it: leave it out"
        if key in _REFUSED.get(namelist, {}) and _is_on(value):
            return f"{namelist}.{key} {_REFUSED[namelist][key]}, which is not supported: leave it out"
        if key in _ALLOWED_VALUES and _plain(value) not in _ALLOWED_VALUES[key]:
            return f"{namelist}.{key} cannot be {value!r}: take {' or '.join(map(str, _ALLOWED_VALUES[key]))}"
    return None


def bound_terms(parameters: Parameters) -> list[str]:
    """Return the keywords in use that add a term which moves with the ions."""
    return _switched_on(parameters, _BOUND_TERMS)


def background_terms(parameters: Parameters) -> list[str]:
    """Return the keywords in use that add any other term to the Hamiltonian."""
    chosen = [key for _, key, value in _entries(parameters) if _plain(value) in _BACKGROUND_VALUES.get(key, ())]
    return _switched_on(parameters, _BACKGROUND_TERMS) + chosen


def fields(parameters: Parameters) -> list[str]:
    """Return the keywords in use that make the energy depend on where the cell as a whole is."""
    switches = _switched_on(parameters, {"CONTROL": ("tefield", "dipfield", "gate")})
    has_medium = _plain(parameters.get("SYSTEM", {}).get("assume_isolated")) == "esm"
    return sorted(switches) + ["assume_isolated"] * has_medium


def has_intersite_hubbard(parameters: Parameters) -> bool:
    system = parameters.get("SYSTEM", {})
    return _is_on(system.get("lda_plus_u")) and system.get("lda_plus_u_kind") == 2


def material_keywords(parameters: Parameters) -> dict[str, Any]:
    """Return the charge and the on-site Hubbard terms, which belong to the material and so to all of its jobs."""
    system = parameters.get("SYSTEM", {})
    prefixes: tuple[str, ...] = ("tot_charge",)
    if not has_intersite_hubbard(parameters):
        prefixes += ("lda_plus_u", "hubbard_", "u_projection_type", "lback", "l1back", "backall")
    return {key: value for key, value in system.items() if key.startswith(prefixes)}


def has_exact_exchange(parameters: Parameters, own_functional: str) -> bool:
    """Whether a job is a hybrid one, given the functional that its pseudopotential names."""
    system = parameters.get("SYSTEM", {})
    functional = system["input_dft"] if _is_on(system.get("input_dft")) else own_functional
    return system.get("exx_fraction", 0) > 0 or bool(_HYBRID.search(functional))


def _switched_on(parameters: Parameters, switches: Mapping[str, tuple[str, ...]]) -> list[str]:
    return [key for name, key, value in _entries(parameters) if key in switches.get(name, ()) and _is_on(value)]


def _entries(parameters: Parameters) -> Iterator[tuple[str, str, Any]]:
    """Yield each namelist, keyword without its index, and value."""
    for namelist, values in parameters.items():
        for key, value in values.items():
            yield namelist, key.partition("(")[0].strip(), value


def _plain(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _is_on(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_is_on, value))
    return bool(value) and _plain(value) != "none"
