"""A Markdown extension that converts GitHub's LaTeX formulas to MathML, which a browser typesets without a script."""

import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor

#: `$...$` or `$$...$$`. The delimiters of an inline formula touch it, so that prices and shell variables stay text.
FORMULA = r"(?<![\\$])(?:\$\$(?P<block>[^$]+)\$\$|\$(?P<inline>[^\s$](?:[^$]*[^\s$])?)\$)"
# Code spans, at 190, come first. Backslash escapes, at 180, and emphasis must not see a formula.
_PRIORITY = 185
# TeX sets capital Greek letters upright, and puts no space around a slash or a partial derivative.
_AS_IN_TEX = {
    r"<mi>(&#x003(?:9[1-9A-F]|A[0-9]);)</mi>": r'<mi mathvariant="normal">\1</mi>',
    r"<mo>(&#x0002F;|&#x02202;|&#x02207;)</mo>": r'<mo lspace="0" rspace="0">\1</mo>',
}


def to_mathml(latex: str, display: str = "inline") -> str:
    """Return a formula as MathML, and raise on a command that the converter would print as it stands."""
    mathml = convert(latex.strip(), display=display)
    if unknown := re.search(r"\\\w*", mathml):
        raise ValueError(f"the command {unknown[0]} in the formula {latex!r} is unknown")
    for pattern, replacement in _AS_IN_TEX.items():
        mathml = re.sub(pattern, replacement, mathml)
    return mathml


def format_fence(source: str, *_arguments: object, **_options: object) -> str:
    """Return a fenced `math` block as HTML. mkdocs.yml hands this function to `pymdownx.superfences`."""
    return f"<p>{to_mathml(source, 'block')}</p>"


class _Formula(InlineProcessor):
    def handleMatch(self, match: re.Match[str], data: str) -> tuple[str, int, int]:
        if match["block"]:
            return self.md.htmlStash.store(to_mathml(match["block"], "block")), match.start(), match.end()
        # A browser would break the line between a formula and the punctuation mark that follows it.
        following = data[match.end() : match.end() + 1]
        mark = following if following in ",.;:" else ""
        html = f'<span class="formula">{to_mathml(match["inline"])}{mark}</span>'
        return self.md.htmlStash.store(html), match.start(), match.end() + len(mark)


class MathMLExtension(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.inlinePatterns.register(_Formula(FORMULA, md), "mathml", _PRIORITY)


def makeExtension(**options: object) -> MathMLExtension:
    return MathMLExtension(**options)
