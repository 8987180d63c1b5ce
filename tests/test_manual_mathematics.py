"""The formulas of the README and the manual, which must show both on GitHub and on the site."""

import re
from pathlib import Path

import pytest

pytest.importorskip("latex2mathml", reason="needs the extra `docs`")

from markdown import markdown

from docs.mathml import FORMULA, to_mathml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
# GitHub applies Markdown to a formula between dollar signs before it typesets it. A fenced block is safe from that.
PITFALLS = {
    r"\*": r"an asterisk starts emphasis: write \ast",
    r"(?<![A-Za-z0-9])_": "an underscore starts emphasis unless it follows a letter or a digit",
    r"\|": r"a bar ends a table cell: write \vert",
    r"[<>]": r"an angle bracket starts a tag: write \lt or \gt",
    r"\\[^A-Za-z]": r"the backslash of \, or \{ is dropped: leave it out, or take a fenced block",
}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"`[^`]*`", "code", FENCE.sub("", page.read_text(encoding="utf-8")))


@each_page
def test_every_formula_converts(page):
    fenced = [body for language, body in FENCE.findall(page.read_text(encoding="utf-8")) if language == "math"]
    for latex in [*fenced, *(match["block"] or match["inline"] for match in re.finditer(FORMULA, prose(page)))]:
        assert latex.count("{") == latex.count("}"), latex
        assert to_mathml(latex).startswith("<math")
    assert "$" not in re.sub(FORMULA, "", prose(page))


@each_page
def test_github_leaves_every_formula_intact(page):
    text = prose(page)
    for match in re.finditer(FORMULA, text):
        for pattern, advice in PITFALLS.items():
            assert not re.search(pattern, match["block"] or match["inline"]), f"{match[0]}: {advice}"
        assert match["block"] or "\n" not in match[0], f"{match[0]}: keep an inline formula on one line"
        assert re.fullmatch(r"[\s(]?", text[: match.start()][-1:]), f"{match[0]} must follow a space or a parenthesis"
        assert not text[match.end() :][:1].isalnum(), f"{match[0]} must not touch the next word"
    assert not re.findall(r"\[[^\[\]]*\$[^\[\]]*\]\(", text), "GitHub typesets no formula in the text of a link"


def test_the_extension_converts_formulas_and_leaves_code_alone():
    html = markdown(r"At $t^\ast$, $T_e$ is *hot*: `$HOME/$USER`.", extensions=["docs.mathml"])
    assert html.count("<math") == 2
    assert "<em>hot</em>" in html
    assert "<code>$HOME/$USER</code>" in html


def test_an_unknown_command_is_an_error():
    with pytest.raises(ValueError, match="Gama"):
        to_mathml(r"\Gama_a")
