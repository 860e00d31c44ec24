import pytest

from anomaly_cli.flags import COMMANDS


def test_the_list_of_commands_cuts_no_summary_short(command):
    listed = " ".join(command("--help").out.split())
    for name, flags in COMMANDS.items():
        assert f"{name} {flags.__doc__.splitlines()[0]}" in listed


@pytest.mark.parametrize(
    ("name", "flag", "value", "reason"),
    [
        ("lab", "--onset-rate", 0.1, "onset_rate"),
        ("lab", "--num-targets", 2, "one target"),
        ("solve", "--num-targets", 2, "one target"),
    ],
)
def test_a_flag_that_cannot_work_is_not_offered_but_is_explained(
    command, name, flag, value, reason
):
    assert flag not in command(name, "--help").out
    result = command(name, flag, value)
    assert (result.code, reason in result.err) == (2, True), result.err
