"""Give each example a page with its figure and its source, and point links to it."""

import ast
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
# An example's source should not outrank the manual in a search.
HEADER = "---\nsearch:\n  boost: 0.3\n---"


def local_imports(script: Path, source: str) -> list[str]:
    """Return the modules that a script imports from its own folder."""
    imported = re.findall(r"^(?:from|import) (\w+)", source, re.MULTILINE)
    return [name for name in imported if script.with_stem(name).exists()]


def page_of(script: Path) -> str:
    source = script.read_text(encoding="utf-8")
    tree = ast.parse(source)
    parts = [HEADER, f"# `{script.name}`", ast.get_docstring(tree)]

    if (ROOT / "docs" / "figures" / f"{script.stem}.png").exists():
        parts.append(f"![What the example draws](../figures/{script.stem}.png)")
        parts.append(
            f"Run it in a clone with `python examples/{script.name}`. "
            "The [gallery](../examples.md) has the other examples."
        )

    if modules := local_imports(script, source):
        links = ", ".join(f"[`{name}.py`]({name}.md)" for name in modules)
        parts.append(f"From the same folder it imports {links}.")

    docstring_lines = tree.body[0].end_lineno
    code = "\n".join(source.splitlines()[docstring_lines:]).strip()
    parts.append(f"```python\n{code}\n```")
    return "\n\n".join(parts)


def on_files(files: Files, config: MkDocsConfig) -> None:
    for script in sorted((ROOT / "examples").glob("*.py")):
        path = f"examples/{script.stem}.md"
        files.append(File.generated(config, path, content=page_of(script)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Link each script that stands as code, and turn links to scripts into pages."""
    markdown = re.sub(r"`(examples/\w+)\.py`", r"[\g<0>](\1.md)", markdown)
    return re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1.md)", markdown)
