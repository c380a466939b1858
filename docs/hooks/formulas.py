"""Turn LaTeX into MathML as the site is built, so that it needs no script to be read.

Formulas are written as GitHub renders them: between ``$`` in a line, and between lines
of ``$$`` on their own. The extension arithmatex finds them.
"""

import html
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# What arithmatex leaves: \(...\) in a span, or \[...\] in a div.
MARKED = re.compile(
    r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<latex>.*?)\\[)\]]</(?P=tag)>',
    re.DOTALL,
)


def mathml(match: re.Match[str]) -> str:
    latex = html.unescape(match["latex"]).strip()
    display = "block" if match["tag"] == "div" else "inline"
    formula = convert(latex, display=display)
    if "\\" in formula:  # The converter passes on what it does not know.
        raise PluginError(f"Unknown LaTeX command in: {latex}")
    return formula


def on_page_content(content: str, **_: Any) -> str:
    return MARKED.sub(mathml, content)
