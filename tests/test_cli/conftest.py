import sys
from types import SimpleNamespace

import pytest

from anomaly_cli.main import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `anomaly-gym` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    yield run
    sys.modules.pop("mine", None)
