"""Run the examples in the manual, and write what they print into their pages.

    python tests/manual.py docs/guides/loop.md ...

`test_manual/` runs the same examples, and fails where a page shows another output.
docs/guides/development.md says how to write an example.
"""

import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

# A command whose output the page does not show gets these flags last, so that they win.
SMALL_SIZES = """
anomaly-gym() {
    case "$1" in
        compare|reproduce|backtest) set -- "$@" --episodes 100 ;;
        leaderboard) set -- "$@" --episodes 100 --problems A-1e-1 ;;
        solve) set -- "$@" --tolerance 0.2 --budget 2 ;;
        watch) set -- "$@" --fps 50 ;;
        train)
            case "$*" in
                *--history*) set -- "$@" --minutes 0.01 ;;
                *) set -- "$@" --steps 2000 ;;
            esac ;;
    esac
    command anomaly-gym "$@"
}
"""

_NUMBER = re.compile(r"(-?\d[\d,]*\d(?:\.\d+)?(?:e[-+]?\d+)?%?|-?\d(?:\.\d+)?(?:e[-+]?\d+)?%?)")


@dataclass
class Block:
    language: str
    text: str
    lines: tuple[int, int]  # Those of the page that it fills, with its fences, counted from 0.
    note: str  # The HTML comment just before it.
    output: "Block | None" = None

    @property
    def file_name(self):
        """A block that begins with a line such as `# mine.py` is a file that the reader saves."""
        found = re.match(r"# (\w[\w-]*\.\w+)\n", self.text)
        return found and found[1]

    @property
    def is_run(self):
        return not self.note.startswith("not run:")

    @property
    def tolerance(self):
        """Training differs between processors, so a note can allow its figures to move."""
        found = re.match(r"varies by up to ([\d.]+)", self.note)
        return found and float(found[1])


def blocks_of(page):
    blocks, note = [], ""
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if token.type == "fence":
            block = Block(token.info, token.content, tuple(token.map), note)
            if block.language == "output":
                blocks[-1].output = block
            else:
                blocks.append(block)
        comment = re.fullmatch(r"<!--(.*)-->\s*", token.content, re.DOTALL)
        note = comment[1].strip() if comment else ""
    return blocks


def examples(page, language="python"):
    return [block for block in blocks_of(page) if block.language == language]


def printed_by(command, folder):
    """The standard output of a command that must succeed, as a new user would run it."""
    settings = os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "ANOMALY_GYM_CACHE": str(folder / ".cache"),  # A finer bound there would change the output.
        "MINARI_DATASETS_PATH": str(folder),
        "COLUMNS": "100",
        "OMP_NUM_THREADS": "1",
    }
    done = subprocess.run(
        command, cwd=folder, env=settings, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
    # A warning would puzzle a reader. But Minari warns that a data set has no author, and loky now
    # and then warns at exit of a lock that it has already removed.
    warnings = [line for line in done.stderr.splitlines() if re.search(r"\wWarning: ", line)]
    assert not [line for line in warnings if not re.search("/(minari|loky)/", line)], done.stderr
    return done.stdout


def run_python(block, folder):
    """Run an example alone, as a script in an empty folder."""
    (folder / "example.py").write_text(block.text, encoding="utf-8")
    return printed_by([sys.executable, "example.py"], folder)


def run_shell(page, folder):
    """Run a page's shell examples in order, beside its files. Yield each with what it printed."""
    for block in blocks_of(page):
        if block.file_name:
            (folder / block.file_name).write_text(block.text, encoding="utf-8")
        elif block.language == "sh" and block.is_run:
            script = block.text if block.output else SMALL_SIZES + block.text
            yield block, printed_by(["bash", "-e", "-c", script], folder)


def agrees(shown, printed, tolerance=None):
    """Whether a page shows what was printed. A shown line of `...` stands for any lines."""

    def match(shown, printed):
        if not shown:
            return not printed
        if shown[0] == "...":
            return any(match(shown[1:], printed[skip:]) for skip in range(len(printed) + 1))
        if not printed or not _lines_agree(shown[0], printed[0], tolerance):
            return False
        return match(shown[1:], printed[1:])

    return match(_lines(shown), _lines(printed))


def _lines(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def _lines_agree(shown, printed, tolerance):
    if tolerance:  # A table's rules grow and shrink with its figures.
        shown, printed = (re.sub("[-─]{3,}", "---", line) for line in (shown, printed))
    shown, printed = _NUMBER.split(shown), _NUMBER.split(printed)
    if shown[::2] != printed[::2]:
        return False
    pairs = zip(shown[1::2], printed[1::2], strict=True)
    return all(_numbers_agree(*pair, tolerance) for pair in pairs)


def _numbers_agree(shown, printed, tolerance):
    """Whole numbers must be equal. Another processor may round a last decimal the other way."""
    first, second = (float(each.replace(",", "").rstrip("%")) for each in (shown, printed))
    digits, _, exponent = shown.rstrip("%").partition("e")
    decimals = len(digits.partition(".")[2])
    if decimals == 0:
        return first == second
    if tolerance:
        return abs(first - second) <= (100 * tolerance if shown.endswith("%") else tolerance)
    return abs(first - second) <= 1.5 * 10 ** (int(exponent or 0) - decimals)


def update(page):
    """Rewrite the outputs that no longer agree, and leave the others as they stand."""
    results = []
    for block in examples(page):
        if block.is_run:
            with tempfile.TemporaryDirectory() as folder:
                results.append((block, run_python(block, Path(folder))))
            if results[-1][1] and not block.output:
                print(
                    f"{page}:{block.lines[0] + 1}: this example prints, and needs an output block"
                )
    with tempfile.TemporaryDirectory() as folder:
        results += run_shell(page, Path(folder))

    lines = page.read_text(encoding="utf-8").splitlines()
    for block, printed in sorted(results, key=lambda result: result[0].lines, reverse=True):
        if block.output and not agrees(block.output.text, printed, block.tolerance):
            first, end = block.output.lines
            lines[first + 1 : end - 1] = [line.rstrip() for line in printed.rstrip().splitlines()]
            print(f"{page}:{first + 1}:\n{printed}")
    page.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        update(Path(name))
