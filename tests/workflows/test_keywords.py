"""What the work chains make of pw.x's keywords, settings and cards, before any job."""

import pytest
from aiida import orm
from aiida_quantumespresso.data.hubbard_structure import HubbardStructureData

from aiida_friction.campaigns.launch import checked_inputs
from aiida_friction.workflows.coupling import CouplingWorkChain
from aiida_friction.workflows.md import MdWorkChain
from aiida_friction.workflows.snapshot import SnapshotWorkChain, all_settings
from tests.support.tiny_runs import MATERIAL, TINY, snapshot, tiny

pytestmark = pytest.mark.slow

HUBBARD_U = {"SYSTEM": {"lda_plus_u": True, "Hubbard_U": {"H": 2.0}}}


def coupling_builder(codes, **overrides):
    return CouplingWorkChain.get_builder_from_protocol(*codes, **MATERIAL, **tiny(**overrides))


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"scf_pw": {"CONTROL": {"twochem": True}}}, "two chemical potentials"),
        ({"md_pw": {"CONTROL": {"twochem": True}}}, "two chemical potentials"),
        ({"scf_pw": {"SYSTEM": {"lgcscf": True}}}, "number of electrons"),
        ({"scf_pw": {"SYSTEM": {"sci_cb": 0.5}}}, "shifts the Kohn-Sham eigenvalues"),
        ({"scf_pw": {"SYSTEM": {"nspin": 4}}}, "take 1 or 2"),
        ({"scf_pw": {"SYSTEM": {"input_dft": "hse"}}}, "hybrid"),
        ({"scf_pw": {"SYSTEM": {"input_dft": "sla+pw+pb0x+pbc"}}}, "hybrid"),
        ({"scf_pw": {"SYSTEM": {"input_dft": "vdW-DF2-ahbr"}}}, "hybrid"),
        ({"scf_pw": {"SYSTEM": {"exx_fraction": 0.25}}}, "hybrid"),
        ({"scf_pw": {"SYSTEM": {"ecutwcf": 9}}}, "did you mean 'ecutwfc'"),
        ({"nscf_pw": {"ELECTRONS": {"a_keyword_to_come": 1}}}, "unknown ELECTRONS keyword"),
        ({"md_pw": {"RISM": {"nsolv": 1}}}, "unknown pw.x namelist"),
        ({"md_pw": {"IONS": {"ion_dynamics": "langevin"}}}, "take verlet"),
        ({"md_pw": {"CONTROL": {"tefield": True}}}, "FIXED_COORDS"),
        ({"md_pw": {"SYSTEM": {"lda_plus_u": True, "lda_plus_u_kind": 2}}}, "Hubbard V"),
        ({"scf_pw": {"CONTROL": {"tefield": True}}}, "same electric field as the scf"),
        ({"nscf_pw": {"CONTROL": {"wfcdir": "/scratch"}}}, "overwrite"),
        ({"md_pw": {"CONTROL": {"wfcdir": "out/../.."}}}, "overwrite"),
        ({"scf_pw": HUBBARD_U, "friction": {"screening": "rpa"}}, "jellium screening lacks the force of lda_plus_u"),
        ({"scf_pw": HUBBARD_U, "friction": {"screening": "calibrated"}}, "pseudo-atom force lacks"),
    ],
)
def test_keywords_that_would_give_a_wrong_number_are_refused(codes, overrides, cause):
    with pytest.raises(ValueError, match=cause):
        checked_inputs(coupling_builder(codes, **overrides))


@pytest.mark.parametrize(
    ("job", "settings", "cause"),
    [
        ("scf", {"environ": {"environ_type": "water"}}, "medium"),
        ("scf", {"CMDLINE": ["-nk", "2", "-plumed"]}, "leave out -plumed"),
        ("nscf", {"GAMA_ONLY": True}, "did you mean 'GAMMA_ONLY'"),
        ("md", {"ATOMIC_VELOCITIES": [[0, 0, 1]] * 4}, "every segment alike"),
        ("md", {"ATOMIC_FORCES": [[0, 0, 1]] * 4}, "out of equilibrium"),
    ],
)
def test_settings_that_would_give_a_wrong_number_are_refused(codes, job, settings, cause):
    builder = coupling_builder(codes)
    (builder.md if job == "md" else builder.snapshot[job]).pw.settings = orm.Dict(settings)
    with pytest.raises(ValueError, match=cause):
        checked_inputs(builder)


@pytest.mark.parametrize(
    ("namelists", "screening"),
    [
        ({"CONTROL": {"twochem": False, "wfcdir": "out"}, "SYSTEM": {"tot_charge": 1}}, ("calibrated", "rpa")),
        ({"SYSTEM": {"vdw_corr": "grimme-d3", "starting_magnetization(1)": 0.1}}, ("calibrated", "rpa")),
        ({"SYSTEM": {"input_dft": "vdW-DF-cx", "constrained_magnetization": "none"}}, ("rpa",)),
        ({"SYSTEM": {"assume_isolated": "2D"}}, ("rpa",)),
        ({"SYSTEM": {"constrained_magnetization": "atomic"}}, ("self-consistent",)),
        (HUBBARD_U, ("self-consistent",)),
    ],
)
def test_other_keywords_get_a_screening_that_treats_them(codes, namelists, screening):
    builder = coupling_builder(codes, scf_pw=namelists, md_pw=namelists)
    builder.snapshot.scf.pw.settings = orm.Dict({"cmdline": ["-nk 1", "-ndiag", "1"]})
    assert all_settings(checked_inputs(builder)["snapshot"])["main"].screening == screening


@pytest.mark.parametrize("file", ["H.pbe-kjpaw.UPF", "H.pz-vbc.UPF"], ids=["paw", "local"])
def test_a_structure_with_hubbard_parameters_is_never_screened_by_jellium(codes, pw_of_version, pseudo_dir, file):
    codes = pw_of_version("7.1"), codes[1]
    structure = HubbardStructureData.from_structure(snapshot(symbol="H", atoms=2))
    structure.initialize_onsites_hubbard("H", "1s", 3.0)
    choices = tiny() | {"pseudos": {"H": str(pseudo_dir / file)}}
    builder = SnapshotWorkChain.get_builder_from_protocol(*codes, structure, 1.0, **choices)
    assert builder.friction.parameters["screening"] == ["self-consistent"]
    builder.friction.parameters = orm.Dict({})
    assert all_settings(checked_inputs(builder))["main"].screening == ("self-consistent",)
    builder.friction.parameters = orm.Dict({"screening": "rpa"})
    with pytest.raises(ValueError, match="jellium screening lacks the force of Hubbard U"):
        checked_inputs(builder)

    structure.append_hubbard_parameter(0, "1s", 1, "1s", 1.0, hubbard_type="V")
    with pytest.raises(ValueError, match="Hubbard V"):
        checked_inputs(MdWorkChain.get_builder_from_protocol(codes[0], structure, 1.0, **choices))


def test_a_calculator_is_refused_where_ions_are_held(codes):
    builder = coupling_builder(codes, md=TINY["md"] | {"calculator": "emt"})
    builder.md.pw.settings = orm.Dict({"FIXED_COORDS": [[True] * 3] + [[False] * 3] * 3})
    with pytest.raises(ValueError, match="would ignore FIXED_COORDS"):
        checked_inputs(builder)


@pytest.mark.parametrize("given_to", ["md_pw", "scf_pw"])
def test_the_charge_and_hubbard_u_of_one_job_hold_for_all(codes, given_to):
    material = {"tot_charge": 0.5, "lda_plus_u": True, "hubbard_u": {"Al": 2.0}}
    builder = CouplingWorkChain.get_builder_from_protocol(
        *codes, **MATERIAL, **tiny(**{given_to: {"SYSTEM": material}})
    )
    inputs = checked_inputs(builder)
    for job in (inputs["md"], inputs["snapshot"]["scf"], inputs["snapshot"]["nscf"]):
        assert {key: job["pw"]["parameters"]["SYSTEM"][key] for key in material} == material
    assert inputs["snapshot"]["friction"]["parameters"]["screening"] == ["self-consistent"]
