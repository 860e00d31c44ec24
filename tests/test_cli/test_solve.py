import json

import pytest

from anomaly_agents.bounds.search import solver


def test_solve_gives_the_bracket_in_the_reports_units(command):
    figures = json.loads(command("solve", "--json").out)
    assert 6.38e-3 / 1.01 <= figures["lower_bound"] <= 6.38e-3
    assert 6.371e-3 <= figures["risk"] + 2 * figures["risk_se"] <= 1.01 * figures["lower_bound"]
    assert "within the tolerance of 1.00%" in command("solve").out


def test_an_optimum_without_a_limit_is_not_given_as_the_optimum_within_one(command):
    """One probe among five cells leaves an error of at least 3 / 5, far above the bound."""
    assert "ignore max_steps" in command("solve", "--max-steps", 2).out
    limited = command("compare", "--max-steps", 2, "--episodes", 100).out
    assert "the optimum is within" not in limited
    assert "The bound ignores max_steps" in limited
    assert "Learned agents declare on their last action" in limited
    unlimited = command("compare", "--episodes", 100).out
    assert "the optimum is within" in unlimited
    assert "max_steps" not in unlimited


def test_it_says_when_the_budget_was_spent(command, monkeypatch):
    monkeypatch.setattr(solver, "MAX_BYTES", 50_000)
    result = command("solve", "-M", 3, "-c", 0.0123, "--tolerance", 1e-3)
    assert (result.code, "over the tolerance of 0.10%: no finer" in result.out) == (0, True)


def test_compare_shows_the_excess_where_solving_is_quick(command):
    dgf, optimal = json.loads(command("compare", "--agents", "dgf,optimal", "--json").out)
    assert dgf["excess"] == pytest.approx(7.26 / 6.375 - 1, abs=0.012)
    assert 0 < optimal["excess"] < 0.01
    assert "% over it" in command("compare", "--episodes", 100).out


def test_a_large_problem_gets_the_bound_and_the_best_policy(command):
    """The independent figures for D are 32.06 from groups of five, and 32.59 for a policy."""
    figures = json.loads(command("solve", "--problem", "D-1e-3", "--budget", 2, "--json").out)
    assert 32e-3 < figures["lower_bound"] < 32.59e-3
    assert (figures["agent"] in ("ppo", "dgf-posterior"), figures["stopped_by"]) == (True, "size")
    rows = json.loads(command("compare", "--problem", "D-1e-3", "--episodes", 10, "--json").out)
    assert rows[0]["excess"] == rows[0]["risk"] / rows[0]["lower_bound"] - 1


def test_a_wide_bracket_may_be_the_bounds_fault(command):
    flags = "--agents", "dgf", "--episodes", 2000
    assert "slack may be the bound's" in command("compare", "--problem", "E-1e-3", *flags).out
    assert "slack" not in command("compare", *flags).out


def test_max_error_brings_in_dgf_posterior(command):
    rows = json.loads(command("compare", "--max-error", 0.02, "--episodes", 1e4, "--json").out)
    assert rows[-1]["agent"] == "dgf-posterior"
    assert rows[-1]["posterior_error"] == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve --problem onset --prior 1,2,3,4,5", "onset_rate"),
        ("solve -L 2", "dgf-posterior"),
        ("solve --tolerance 5", "from 0.0001 to 1, got 5"),
        ("solve --tolerance 1%", "got '1%'"),
        ("solve --budget 0", "budget"),
        ("compare --agents optimal -M 50", "train"),
        ("compare --agents dgf --max-error 0.01", "setting of dgf-posterior"),
        ("compare --max-error 2", "below 1, got 2"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, arguments, message):
    result = command(*arguments.split())
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def test_an_agent_that_flags_is_shown_no_excess(command):
    flags = "compare", "--agents", "dgf,dgf-flag", "--episodes", 100
    plain, flagging = json.loads(command(*flags, "--json").out)
    assert (plain["excess"] is None, flagging["excess"], flagging["lower_bound"]) == (
        False,
        None,
        None,
    )
    assert "leaves out dgf-flag" in command(*flags).out
