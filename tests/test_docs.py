"""The examples in the README and the docs run, and print what the pages say.

The python blocks of a page run in order, as doctests where they have prompts. In a console block each
`$ grand` command must succeed and print every line shown under it. `<!-- not run -->` exempts a block.
"""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from grand.cli.app import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OTHER_PAGES = [ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"]
BLOCK = re.compile(r"(<!-- not run -->\n+)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_python(code, namespace, page):
    if ">>>" not in code:
        exec(compile(code, str(page), "exec"), namespace)
        return
    examples, report = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), 0), []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(examples, out=report.append, clear_globs=False).failed, "".join(report)
    namespace.update(examples.globs)


def run_console(block):
    for entry in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = entry.splitlines()
        if command.startswith("grand "):
            program = Path(sys.executable).with_name("grand")
            done = subprocess.run([program, *shlex.split(command)[1:]], capture_output=True, text=True)
            assert done.returncode == 0, f"{command}\n{done.stderr}"
            printed = " ".join((done.stderr + done.stdout).split())
            for line in shown:
                assert line.strip() == "..." or " ".join(line.split()) in printed, f"{command}\n{done.stdout}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    for exempt, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python" and not exempt:
            run_python(code, namespace, page)
        elif language == "console" and not exempt:
            run_console(code)


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor of each local link."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / (name or page.name)).resolve(), anchor) for name, anchor in found]


def anchors(page):
    """The headings as GitHub names them, and those that `make docs` generates."""
    text = prose(page)
    headings = re.findall(r"^#+ (.*)", text, flags=re.MULTILINE)
    headings += [f"grand {name}" for name in COMMANDS if "<!-- commands -->" in text]
    names = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
    return names | set(re.findall(r"^::: (\S+)", text, flags=re.MULTILINE))


@pytest.mark.parametrize("page", PAGES + OTHER_PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_readme_lists_every_page():
    readme, *manual = PAGES
    assert {page.resolve() for page in manual} <= {target for target, _ in links(readme)}
