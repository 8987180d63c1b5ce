from datetime import timedelta

import pytest
from aiida.common import timezone

from aiida_friction.campaigns.progress import Step, seconds_left, step_in_words
from aiida_friction.workflows.planning.outlook import Outlook, Run

STEPS = {"scf": [4, 1000], "calibration": [4, 500]}


def step(label, seconds, running=False):
    started, state = timezone.now() - timedelta(seconds=seconds), ("waiting", None) if running else ("finished", 0)
    return Step(0, "workchain", *state, started, timezone.now(), label, callers=(1, 7, 8))


def plan(*pks, jobs_at_a_time=2, ranks=1):
    return Outlook([Run("", 1, STEPS, pk) for pk in pks], 0, jobs_at_a_time, ranks)


def test_at_the_start_the_time_is_the_planners_over_the_cores_that_can_work():
    assert seconds_left(plan(None, None, ranks=3), [], set()) == pytest.approx(12000 / 6)
    assert seconds_left(plan(None, jobs_at_a_time=50), [], set()) == pytest.approx(6000 / 4)


def test_finished_jobs_set_the_pace_and_running_ones_count_by_what_they_lack():
    steps = [step("scf", 3000), step("scf", 3000), step("pattern", 500, running=True), step("scf", 9000, running=True)]
    of_scf, of_patterns = 3000 + 300, 3 * 1500 + 1000
    assert seconds_left(plan(7), steps, set()) == pytest.approx((of_scf + of_patterns) / 2, rel=0.01)


def test_a_run_that_has_ended_takes_no_more_time():
    assert seconds_left(plan(7, None), [], ended={7}) == seconds_left(plan(None), [], set())


def test_a_step_of_any_name_is_matched_to_the_plan_and_said_in_words():
    run = Run("", 1, {"displaced": [1, 1], "displaced_cell": [4, 100], "calculator": [0, 70]}, 7)
    assert step_in_words(step("displaced_cell_3", 1).planned_name(run)) == "displaced cell"
    assert seconds_left(Outlook([run], 0, 1, 1), [step("displaced_cell_3", 100)], set()) == pytest.approx(371, rel=0.01)
