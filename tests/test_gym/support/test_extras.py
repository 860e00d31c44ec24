"""The advice for a missing extra, from the records that installers keep (PEP 610)."""

import json

import pytest

from anomaly_gym.support.extras import needs_extra

METADATA = """Name: anomaly-gym
Version: 0.1.0
Requires-Dist: numpy>=2.0
Requires-Dist: pyarrow>=16; extra == 'parquet'
Requires-Dist: stable-baselines3<3,>=2.6; extra == 'rl'
Requires-Dist: torch>=2.3; extra == "rl"
"""
GIT = {"vcs_info": {"vcs": "git", "commit_id": "abc123"}}
ARCHIVE = {"archive_info": {}}
REQUIREMENTS = 'Run: pip install "stable-baselines3<3,>=2.6" "torch>=2.3"'


@pytest.fixture
def advice(tmp_path, monkeypatch):
    def for_origin(origin, installer="pip"):
        record = tmp_path / "anomaly_gym-0.1.0.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(METADATA)
        (record / "INSTALLER").write_text(f"{installer}\n")
        if origin is not None:
            (record / "direct_url.json").write_text(json.dumps(origin))
        monkeypatch.syspath_prepend(tmp_path)
        with pytest.raises(ImportError) as caught, needs_extra("rl"):
            raise ModuleNotFoundError(name="torch")
        return str(caught.value).removeprefix("this needs torch, from the rl extra. ")

    return for_origin


@pytest.mark.parametrize(
    ("url", "kind", "expected"),
    [
        ("https://example.org/a.git", GIT, "git+https://example.org/a.git@abc123"),
        ("https://me:se@cret@example.org/a.git", GIT, "git+https://example.org/a.git@abc123"),
        ("https://secret@example.org:8443/a", GIT, "git+https://example.org:8443/a@abc123"),
        ("ssh://git@example.org/a.git", GIT, "git+ssh://git@example.org/a.git@abc123"),
        ("file:///a", GIT | {"subdirectory": "b"}, "git+file:///a@abc123#subdirectory=b"),
        ("https://me:secret@example.org/a.whl", ARCHIVE, "https://example.org/a.whl"),
    ],
)
def test_an_address_is_given_again_without_its_credentials(advice, url, kind, expected):
    assert advice({"url": url} | kind) == f'Run: pip install "anomaly-gym[rl] @ {expected}"'


@pytest.mark.parametrize(
    "origin",
    [
        None,
        ["damaged"],
        {"url": 3},
        {"url": "file:///no/such.whl"} | ARCHIVE,
        {"url": "https://example.org/a.whl?token=secret"} | ARCHIVE,
    ],
)
def test_without_an_origin_to_go_back_to_it_names_the_packages(advice, origin):
    assert advice(origin) == REQUIREMENTS


def test_a_wheel_on_disk_is_named_with_the_installer(advice, tmp_path):
    wheel = tmp_path / "my copy.whl"
    wheel.touch()
    assert advice({"url": wheel.as_uri()} | ARCHIVE, "uv") == f'Run: uv pip install "{wheel}[rl]"'


def test_a_clone_is_named(advice, tmp_path):
    origin = {"url": tmp_path.as_uri(), "dir_info": {}}
    assert advice(origin) == f'In {tmp_path}, run: pip install ".[rl]"'
