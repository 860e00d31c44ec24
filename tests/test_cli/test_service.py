"""The monitor in service: events, hooks, checkpoints and stops."""

import http.server
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from anomaly_gym import Monitor
from sensors import sensors
from support import interruptible

FRAME = sensors(1300, 3, step="100ms").round(3).rename(columns={"s1": "$(touch x)"})
FRAME.iloc[[*range(1050, 1120), *range(1220, 1240)], 1] += 20
LINES = FRAME[1000:].to_csv().splitlines(True)
PYTHON = shlex.quote(sys.executable)

pytestmark = pytest.mark.filterwarnings("always:skipped .* already seen")


@pytest.fixture(autouse=True)
def kept(command):
    Monitor.fit(FRAME[:1000], None, 300).save("m")
    Path("now.csv").write_text("".join(LINES))


def events(done):
    return [json.loads(line) for line in done.out.splitlines()]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_stop_and_a_replay_lose_no_event_and_repeat_none(command, stop):
    expected = events(command("monitor", "now.csv", "--resume", "m", "--events"))
    flags, seen = ["--resume", "m", "--save", "m", "--events"], []
    flags += ["--checkpoint-every", "0.1"] * (stop == signal.SIGKILL)
    with interruptible("monitor", "-", *flags, stdin=subprocess.PIPE) as process:
        process.stdin.write("".join(LINES[:81]))
        process.stdin.flush()
        while not seen or seen[-1]["event"] != "silent":  # The feed has stopped.
            seen.append(json.loads(process.stdout.readline()))
        while stop == signal.SIGKILL and Monitor.load("m").rows < 80:
            time.sleep(0.05)
        process.send_signal(stop)
        assert process.wait(60) == (-stop if stop == signal.SIGKILL else 0)
    assert (Monitor.load("m").rows, seen[-1]["cells"]) == (80, list(FRAME))
    done = command("monitor", "now.csv", *flags)
    assert "skipped 80 rows" in done.err

    def brief(found):
        return [(each["event"], each["row"]) for each in found if each["reasons"]]

    assert brief(seen + events(done)) == brief(expected)
    assert {("begin", 50), ("begin", 220)} <= set(brief(expected))


def test_a_closed_pipe_saves():
    flags = "--resume", "m", "--save", "m", "--events"
    with interruptible("monitor", "-", *flags, stdin=subprocess.PIPE) as process:
        process.stdout.close()
        process.stdin.write("".join(LINES[:81]))
        process.stdin.flush()
        assert process.wait(60) == 0
    assert Monitor.load("m").rows > 50


def test_the_manuals_hook_posts_each_event(command, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/guides/service.md").read_text(encoding="utf-8")
    Path("notify.py").write_text(re.search(r"```python\n(# notify.py\n.*?)```", page, re.DOTALL)[1])
    posted = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204 if self.path == "/?a=1&b=2" else 404)
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("WEBHOOK", f"http://127.0.0.1:{server.server_port}/?a=1&b=2")
        hook = f"no_proxy=* {PYTHON} notify.py"
        done = command("monitor", "now.csv", "--resume", "m", "--events", "--on-alarm", hook)
        server.shutdown()
    assert [each["event"] for each in posted] == events(done) != []
    assert not Path("x").exists()
    assert "Warning" not in done.err


@pytest.mark.parametrize(
    ("hook", "message"), [("exit 7", "exit code 7"), ("sleep 99", "timed out")]
)
def test_a_bad_hook_is_reported_and_the_watch_goes_on(command, hook, message):
    flags = "--resume", "m", "--save", "m", "--json", "--hook-timeout", 0.5
    done = command("monitor", "now.csv", *flags, "--on-alarm", hook)
    assert (message in done.err, json.loads(done.out)["rows"]) == (True, 300)
    command("monitor", "now.csv", *flags, "--on-alarm", "cat >> late")
    assert Path("late").exists() == (hook == "sleep 99")


def test_waiting_events_outlast_a_run_without_the_hook(command):
    flags = "monitor", "now.csv", "--resume", "m", "--save", "m"
    command(*flags, "--hook-timeout", 0.2, "--on-alarm", "sleep 99")
    waiting = Monitor.load("m")._state.progress.unsent
    assert "was not run for the last" in command(*flags).err
    command(*flags, "--on-alarm", "cat >> late")
    assert [json.loads(line) for line in Path("late").read_text().splitlines()] == waiting != []


def test_an_event_whose_hook_is_stopped_with_the_service_is_delivered_after_the_restart(command):
    flags = "--resume", "m", "--save", "m", "--on-alarm"
    hook = "echo $$ > draft; mv draft pid; exec sleep 99"
    with interruptible("monitor", "-", *flags, hook, stdin=subprocess.PIPE) as process:
        process.stdin.write("".join(LINES[:61]))
        process.stdin.flush()
        while not Path("pid").exists() and process.poll() is None:
            time.sleep(0.02)
        os.kill(int(Path("pid").read_text()), signal.SIGTERM)  # The hook gets it first.
        time.sleep(0.1)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    command("monitor", "now.csv", *flags, "cat >> late")
    delivered = [json.loads(line) for line in Path("late").read_text().splitlines()]
    assert [each["row"] for each in delivered if each["event"] == "begin"].count(50) == 1


def test_a_non_blocking_input_is_waited_for(command, monkeypatch):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)

    def write():
        with open(writing, "w") as pipe:
            for lines in (LINES[:100], LINES[100:]):
                time.sleep(0.3)
                print("".join(lines), end="", file=pipe, flush=True)

    threading.Thread(target=write, daemon=True).start()
    with open(reading) as pipe:
        monkeypatch.setattr("sys.stdin", pipe)
        assert json.loads(command("monitor", "-", "--resume", "m", "--json").out)["rows"] == 300
