import pytest
from support.case_tables import bubble, refusal

from chns_petsc.schema.petsc_options import join_options, split_options


def test_options_split_and_join():
    options = {"a": "-1", "b": None, "c": "two words", "d": "-1e-3", "e": None}
    assert split_options("-a -1 -b\n-c 'two words' -d -1e-3 -e") == options
    assert split_options(join_options(options)) == options


@pytest.mark.parametrize("text", ["snes_monitor", "-ksp_rtol 1 2", "--snes_monitor", "-a 'open", "-ksp_rtol=1e-6"])
def test_malformed_options(text):
    assert "solver.options" in refusal(bubble, {"solver.options": text})


@pytest.mark.parametrize(
    "text",
    [
        "-snes_monitor -snes_view -ksp_converged_reason -log_view -ksp_monitor_true_residual",
        "-snes_view ::ascii_info_detail -ksp_monitor ascii:stdout -snes_monitor false",
        "-ksp_type fgmres -ksp_gmres_restart 60 -snes_linesearch_type basic -snes_ksp_ew",
        "-fieldsplit_phase_pc_type lu -fieldsplit_phase_pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 50",
        "-pc_hypre_boomeramg_relax_type_all symmetric-SOR/Jacobi -pc_fieldsplit_0_fields 0,1",
        "-snes_rtoll 1e-9",
    ],
)
def test_a_case_may_tune_and_print(text):
    assert join_options(bubble({"solver.options": text}).solver.petsc_options) == text


@pytest.mark.parametrize(
    "text",
    [
        "-pc_type python",
        "-fieldsplit_flow_PC_PYTHON_TYPE module.Class",
        "-pc_composite_pcs jacobi,Python",
        "-ksp_monitor_python module",
        "-dll_prepend library",
        "-on_error_attach_debugger",
        "-options_file_yaml more",
        "-prefix_push pc_",
        "-snes_monitor :notes.txt",
        "-snes_monitor notes",
        "-snes_converged_reason ascii:notes.txt",
        "-ksp_view_rhs binary",
        "-snes_view socket",
        "-log_trace",
        "-log_all",
        "-log_view :notes.txt",
        "-x_virtual",
        "-info notes",
        "-mat_mumps_ooc_tmpdir folder",
        "-some_new_option ../notes",
    ],
)
def test_a_case_may_not_reach_outside_the_run(text):
    message = refusal(bubble, {"solver.options": f"-snes_rtol 1e-9 {text}"})
    assert text.split()[0] in message
    assert "command line" in message
