"""A page for each public class and function, made from its NumPy-style docstring.

The docstrings are read from the imported package, so a page says what `help` says, and
types stand as they were written. `api.md` lists the names and sets their order.
"""

import inspect
import pkgutil
import re
from pathlib import Path
from textwrap import dedent, indent
from typing import Any, NamedTuple

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from mkdocs.utils import get_relative_url

from sksym.spaces import Space

INDEX = (Path(__file__).parents[1] / "api.md").read_text(encoding="utf-8")
ENTRY = re.compile(r"^- `(sksym[\w.]+)`\n", re.M)
PUBLIC = {path: pkgutil.resolve_name(path) for path in ENTRY.findall(INDEX)}

FIELD_SECTIONS = {"Parameters", "Attributes", "Returns", "Raises", "Warns"}
# Alone, these mostly mean SciPy's class and the estimators' method.
AMBIGUOUS = {"Rotation", "loo_errors"}
LINE_LENGTH = 80

# Names are linked where they stand as code, but not within links, listings or titles.
UNLINKED_HTML = r"<(?P<tag>a|pre|h\d)\b.*?</(?P=tag)>"
NAME_AS_CODE = r"<code>(?P<name>[\w.]+)(\([^<]*\))?</code>"


class Field(NamedTuple):
    """A ``name : head`` line of a docstring, and the text indented under it."""

    name: str
    head: str
    text: str


def short(path: str) -> str:
    return path.rpartition(".")[2]


def full_path(name: str) -> str | None:
    """Return the public path that ends in ``name``, if there is one."""
    for path in PUBLIC:
        if path == name or path.endswith(f".{name}"):
            return path
    return None


def summary(item: object) -> str:
    """Return the first paragraph, as a cell of a table."""
    paragraph = inspect.getdoc(item).split("\n\n")[0]
    one_line = " ".join(paragraph.split())
    return one_line.replace("|", r"\|")


def split_fields(section: str) -> list[Field]:
    """Split a section at each line that is not indented."""
    found = []
    for line, body in re.findall(r"^(\S.*)((?:\n(?: .*)?$)*)", section, re.M):
        name, _, head = line.partition(" : ")
        found.append(Field(name=name, head=head, text=dedent(body).strip()))
    return found


def escaped(text: str) -> str:
    """Keep Markdown from reading stars and underscores as emphasis."""
    return re.sub(r"[*_]", r"\\\g<0>", text)


def fields(section: str) -> str:
    """Write a list of definitions. A line with no colon is a type with no name."""
    items = []
    for field in split_fields(section):
        name = escaped(field.name)
        if field.head:
            term = f"**{name}** : <span class='type'>{escaped(field.head)}</span>"
        else:
            term = f"<span class='type'>{name}</span>"
        definition = indent(field.text, "    ").lstrip() or "&nbsp;"
        items.append(f"{term}\n:   {definition}")
    return "\n\n".join(items)


def see_also(section: str) -> str:
    """Link sksym's classes and functions. Other names stay as code."""
    items = []
    for field in split_fields(section):
        path = full_path(field.name)
        link = f"[`{field.name}`]({path}.md)" if path else f"`{field.name}`"
        description = " ".join([field.head, *field.text.split()])
        items.append(f"- {link}: {description}")
    return "\n".join(items)


def references(section: str) -> str:
    """Turn each ``.. [1]`` into an item of a numbered list."""
    return re.sub(r"^\.\. \[(\d+)\] ", r"\1.  ", section, flags=re.M)


def examples(section: str) -> str:
    """Fence each paragraph that is a session at the prompt."""
    return re.sub(r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", section, flags=re.M)


def section_markdown(title: str, section: str) -> str:
    if title in FIELD_SECTIONS:
        return fields(section)
    if title == "See Also":
        return see_also(section)
    if title == "References":
        return references(section)
    if title == "Examples":
        return examples(section)
    return section


def docstring(item: object, heading: str) -> str:
    """Return Markdown, with each section's title in the format ``heading``."""
    underlined_title = r"^(\w[\w ]+)\n-{3,}\n"
    opening, *rest = re.split(underlined_title, inspect.getdoc(item), flags=re.M)
    titles = rest[::2]
    sections = rest[1::2]

    parts = [opening]
    for title, section in zip(titles, sections, strict=True):
        parts.append(heading.format(title))
        parts.append(section_markdown(title, section))

    # A citation, [1]_, loses its underscore.
    return re.sub(r" ?(\[\d+\])_", r" \1", "\n\n".join(parts))


def signature(name: str, item: Any) -> str:
    """Return the call, without annotations: the docstring gives the types."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(item).parameters.values()
        if parameter.name != "self"
    ]
    arguments = str(inspect.Signature(parameters)).replace("'", '"')
    if len(name + arguments) > LINE_LENGTH:
        one_to_a_line = re.sub(r", (?=\*|\w+[=,])", ",\n    ", arguments[1:-1])
        arguments = f"(\n    {one_to_a_line},\n)"
    return f"```python\n{name}{arguments}\n```"


def member_owners(cls: type) -> dict[str, type]:
    """Return the class that defines each public member, in the order of the source.

    Names that end in an underscore are left to the docstring's Attributes.
    """
    owners = {}
    for base in cls.__mro__:
        for name in vars(base):
            if not name.startswith("_") and not name.endswith("_"):
                owners.setdefault(name, base)
    return owners


def members(cls: type) -> list[str]:
    """Describe the methods and properties, but only name those described elsewhere."""
    owners = member_owners(cls)
    fit_first = sorted(owners, key=lambda name: not name.startswith("fit"))

    parts = []
    of_space = []
    of_sklearn = []
    for name in fit_first:
        owner = owners[name]
        member = getattr(cls, name)
        if owner.__module__.startswith("sklearn") or re.match("set_|get_params", name):
            of_sklearn.append(f"`{name}`")
        elif owner is Space and cls is not Space:
            of_space.append(f"[`{name}`](sksym.spaces.Space.md#{name})")
        elif callable(member) or inspect.isdatadescriptor(member):
            parts.append(f"### `{name}`")
            if callable(member):
                parts.append(signature(name, member))
            parts.append(docstring(member, "**{}**"))

    if of_space:
        parts.append(f"As in every space: {', '.join(of_space)}.")
    if of_sklearn:
        parts.append(f"As in scikit-learn: {', '.join(of_sklearn)}.")
    return ["## Methods", *parts] if parts else []


def page_of(path: str) -> str:
    item = PUBLIC[path]
    parts = [f"# {short(path)}", signature(path, item), docstring(item, "## {}")]
    if inspect.isclass(item):
        parts += members(item)
    return "\n\n".join(parts)


def on_config(config: MkDocsConfig) -> None:
    """Add the groups of `api.md` to the section of the navigation that holds it."""
    section = [{"Overview": "api.md"}]
    for group in INDEX.split("\n## ")[1:]:
        title = group.partition("\n")[0]
        pages = [{short(path): f"api/{path}.md"} for path in ENTRY.findall(group)]
        section.append({title: pages})

    tab = next(entry["Reference"] for entry in config.nav if "Reference" in entry)
    tab[-1]["Classes and functions"] = section


def on_files(files: Files, config: MkDocsConfig) -> None:
    for path in PUBLIC:
        try:
            content = page_of(path)
        except TypeError as error:
            raise PluginError(f"{path} or a member of it has no docstring") from error
        files.append(File.generated(config, f"api/{path}.md", content=content))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Turn the lists of `api.md` into tables of summaries."""

    def table(names: re.Match[str]) -> str:
        rows = (
            f"| [`{short(path)}`](api/{path}.md) | {summary(PUBLIC[path])} |\n"
            for path in ENTRY.findall(names[0])
        )
        return "| Name | What it is for |\n|---|---|\n" + "".join(rows)

    if page.file.src_uri != "api.md":
        return markdown
    return re.sub(f"({ENTRY.pattern})+", table, markdown, flags=re.M)


def on_page_content(content: str, page: Page, files: Files, **_: Any) -> str:
    """Link each public name that stands as code, outside links, titles and listings."""

    def link(match: re.Match[str]) -> str:
        name = match["name"]
        if name is None:
            return match[0]

        anchor = ""
        if method := re.fullmatch(r"(?P<cls>[A-Z]\w+)\.(?P<name>[a-z_]+)", name):
            name = method["cls"]
            anchor = f"#{method['name']}"

        path = full_path(name)
        if path is None or name in AMBIGUOUS:
            return match[0]
        target = files.get_file_from_path(f"api/{path}.md")
        if target is None or target is page.file:
            return match[0]

        url = get_relative_url(target.url, page.url)
        return f'<a href="{url}{anchor}">{match[0]}</a>'

    return re.sub(f"{UNLINKED_HTML}|{NAME_AS_CODE}", link, content, flags=re.S)
