"""What MkDocs needs to make a site of pages that are also read in the repository."""

import html
import inspect
import re
from itertools import groupby
from pathlib import Path

import griffe
import typer.main
from latex2mathml.converter import convert
from mkdocs.structure.files import File

import grand
from grand.cli.app import _app

ROOT = Path(__file__).parents[1]
# Files outside docs/ that the pages link to, by their place in the site.
OUTSIDE = {
    "index.md": "README.md",
    "LICENSE.txt": "LICENSE",
    **{name: name for name in ("CHANGELOG.md", "CONTRIBUTING.md", "tests/data/README.md")},
    "grand/files/parsing/words.toml": "grand/files/parsing/words.toml",
    **{f"examples/{path.name}": f"examples/{path.name}" for path in (ROOT / "examples").glob("*.*")},
}
COMMANDS_MARK = "<!-- commands -->"
# Types that users get back and never build: those named by a private module, and three more.
_RETURNED = re.compile(r"^::: grand(\.(\w+\.){2,}\w+|\.Result|\.Steady|\.Distribution)$", re.MULTILINE)
_MATHEMATICS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    for place, source in OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown, **_):
    # In the site, docs/ and the top of the repository are one folder.
    markdown = re.sub(r"\]\((\.\./|docs/)", "](", markdown)
    for place, source in OUTSIDE.items():
        markdown = markdown.replace(f"]({source}", f"]({place}")
    markdown = _RETURNED.sub(r"\g<0>\n    options: {merge_init_into_class: false}\n", markdown)
    if COMMANDS_MARK in markdown:
        return markdown.replace(COMMANDS_MARK, "\n".join(_command_lines()))
    return markdown


def on_page_content(content, **_):
    """Browsers draw MathML themselves, so the site needs no script or font for its mathematics."""

    def typeset(found):
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return _MATHEMATICS.sub(typeset, content)


def _command_lines():
    for name, command in typer.main.get_command(_app("--help")).commands.items():
        yield f"\n## grand {name}\n\n{command.help}"
        shown = [one for one in command.params if not one.hidden]
        panels = list(dict.fromkeys(map(_panel, shown)))
        for panel, flags in groupby(sorted(shown, key=lambda one: panels.index(_panel(one))), _panel):
            yield f"\n| {panel} | |\n|---|---|"
            for flag in flags:
                names = ", ".join(name for name in (*flag.opts, *flag.secondary_opts) if name.startswith("-"))
                usage = f"{names} {flag.metavar or ''}".strip()
                yield f"| `{usage}` | {flag.help} |"


def _panel(parameter):
    return parameter.rich_help_panel or parameter.param_type_name.title() + "s"


class FinishedDocstrings(griffe.Extension):
    """Some docstrings are completed on import, from the table that also describes the flags."""

    def on_function_instance(self, *, func, **_):
        public = getattr(grand, func.name) if func.name in grand.__all__ else None
        if public and func.path == f"{public.__module__}.{func.name}":
            func.docstring.value = inspect.getdoc(public)
