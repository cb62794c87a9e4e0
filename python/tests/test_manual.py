"""The pages on jobs print what they say, and the generated pages are up to date."""

import doctest
import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from test_docs import ROOT, text

JOBS = sorted(f"docs/jobs/{path.name}" for path in (ROOT / "docs/jobs").iterdir())
# Some code, and its output if that comes right after it.
STEP = re.compile(r"```(sh|python)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def run_commands(script):
    """What a terminal would show."""
    programs = {"qsrank": os.environ["QSRANK"], "python": sys.executable}
    shown = ""
    for line in script.replace("\\\n", "").replace("cargo run --release --", "qsrank").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        done = subprocess.run([programs[program], *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        # Beside these files, the table of groups goes only to a pipe.
        shown += done.stderr + ("" if "--write-" in line else done.stdout)
    return shown


@pytest.mark.parametrize("page", ["README.md", *JOBS])
def test_a_page_prints_what_it_says(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    steps, names = STEP.findall(text(page)), {}
    assert any(expected for *_, expected in steps)
    for language, code, expected in steps:
        if language == "python":
            exec(code, names)
            shown = capsys.readouterr().out
        elif expected or page in JOBS:
            shown = run_commands(code)
        else:
            continue
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.OutputChecker().check_output(expected, shown, flags), f"{code}\n{shown}"


def test_the_figures_are_those_of_the_appendix(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benches")
    page, summary = (importlib.import_module(f"report.{name}") for name in ("page", "summary"))
    appendix = page.read(text(summary.APPENDIX))
    for name in summary.PAGES:
        assert "<!-- generated" in text(name)
        assert summary.filled(text(name), appendix) == text(name)


def test_the_python_reference_is_up_to_date(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "python/tools")
    reference = importlib.import_module("api_reference")
    is_current = reference.page() == text("docs/api.md")
    assert is_current, "run: python/run-tests reference"


def test_the_links_lead_somewhere():
    def prose(path):
        return re.sub(r"```.*?```", "", text(path), flags=re.DOTALL)

    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / (name or page.name)
            assert target.exists(), (page, name)
            if anchor:
                titles = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, (page, name, anchor)
