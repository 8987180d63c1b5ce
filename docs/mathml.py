"""A Markdown extension that converts GitHub's LaTeX formulas to MathML, which a browser typesets without a script."""

import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor

#: `$...$` or `$$...$$`. The delimiters of an inline formula touch it, so that prices and shell variables stay text.
FORMULA = r"(?<![\\$])(?:\$\$(?P<block>[^$]+)\$\$|\$(?P<inline>[^\s$](?:[^$]*[^\s$])?)\$)"
# Code spans, at 190, come first. Backslash escapes, at 180, and emphasis must not see a formula.
_PRIORITY = 185


def to_mathml(latex: str, display: str = "inline") -> str:
    """Return a formula as MathML, and raise on a command that the converter would print as it stands."""
    mathml = convert(latex.strip(), display=display)
    if unknown := re.search(r"\\\w*", mathml):
        raise ValueError(f"the command {unknown[0]} in the formula {latex!r} is unknown")
    return mathml


def format_fence(source: str, *_arguments: object, **_options: object) -> str:
    """Return a fenced `math` block as HTML. mkdocs.yml hands this function to `pymdownx.superfences`."""
    return f"<p>{to_mathml(source, 'block')}</p>"


class _Formula(InlineProcessor):
    def handleMatch(self, match: re.Match[str], data: str) -> tuple[str, int, int]:
        display = "block" if match["block"] else "inline"
        return self.md.htmlStash.store(to_mathml(match[display], display)), match.start(), match.end()


class MathMLExtension(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.inlinePatterns.register(_Formula(FORMULA, md), "mathml", _PRIORITY)


def makeExtension(**options: object) -> MathMLExtension:
    return MathMLExtension(**options)
