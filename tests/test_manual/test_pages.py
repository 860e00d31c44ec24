"""What the pages must have, and the check of their outputs."""

import re

import pytest

import anomaly_gym
from from_the_code import environment
from manual import PAGES, ROOT, agrees, blocks_of, examples
from support import ENV_IDS


@pytest.mark.parametrize(
    ("shown", "printed", "tolerance", "expected"),
    [
        ("risk 7.25", "risk   7.25\n\n", None, True),
        ("risk 7.25", "risk 7.26", None, True),
        ("risk 7.25", "risk 7.27", None, False),
        ("risk 7.25", "delay 7.25", None, False),
        ("risk 7.25", "risk -7.25", None, False),
        ("1,000 steps", "1,001 steps", 5, False),
        ("1.4e-4", "1.4e-5", None, False),
        ("risk 6.42", "risk 6.50", 0.1, True),
        ("risk 6.42", "risk 7.25", 0.1, False),
        ("...\nlast", "first\nsecond\nlast", None, True),
        ("...\nlast", "last\nmore", None, False),
        ("", "anything", None, False),
    ],
)
def test_an_output_agrees_only_up_to_rounding(shown, printed, tolerance, expected):
    assert agrees(shown, printed, tolerance) == expected


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_environment_has_a_page_from_its_docstring_and_a_row_to_choose_it_by(env_id):
    page = (ROOT / f"docs/environments/{env_id}.md").read_text(encoding="utf-8")
    assert f"<!-- environment: {env_id} -->" in page
    assert f"](../figures/{env_id}.png)" in page
    headings = re.findall("^## (.*)", environment(env_id), re.MULTILINE)
    assert headings[:4] == ["Observation", "Action", "Reward", "Endings"]
    assert f"| `{env_id}` |\n" in (ROOT / "docs/start/choosing.md").read_text(encoding="utf-8")


def test_every_python_block_is_one_that_the_tests_run():
    blocks = [block for page in PAGES for block in blocks_of(page)]
    assert not {block.language for block in blocks} & {"py", "pycon", "bash", "console", ""}
    assert all(block.is_run or block.file_name for block in blocks if block.language == "python")


def test_the_readmes_links_lead_to_pages_and_headings():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    links = re.findall(r"\]\((docs/[^#)]+)#?([^)]*)\)", readme)
    assert len(links) > 10
    for path, anchor in links:
        assert (ROOT / path).is_file()
        if anchor:
            text = (ROOT / path).read_text(encoding="utf-8").lower()
            assert f"# {anchor.replace('-', ' ')}\n" in text


def test_the_readme_and_the_manual_train_with_the_same_lines():
    assert (
        examples(ROOT / "README.md")[1].text == examples(ROOT / "docs/guides/training.md")[0].text
    )


@pytest.mark.parametrize(
    ("name", "page"), [("study.toml", "sweeps.md"), ("rl-zoo.yml", "other-libraries.md")]
)
def test_a_file_to_download_is_the_one_that_its_page_shows(name, page):
    [shown] = [each for each in blocks_of(ROOT / "docs/guides" / page) if each.file_name == name]
    stored = (ROOT / "docs" / name).read_text(encoding="utf-8")
    assert shown.text.splitlines()[1:] == stored.splitlines()[1:]


def test_the_whole_experiment_has_under_40_lines():
    assert len(examples(ROOT / "docs/guides/experiments.md")[-1].text.splitlines()) < 40


def test_the_manual_names_the_present_version():
    version = anomaly_gym.__version__
    assert f"version = {{{version}}}" in (ROOT / "docs/reference/citing.md").read_text("utf-8")
    assert f"anomaly_gym-{version}-py3" in (ROOT / "docs/start/install.md").read_text("utf-8")
