"""The manual as a site. The README is its first page, and contents.md orders the rest."""

import posixpath
import re
import shutil
from pathlib import Path
from typing import Any

from mlkmc import __version__ as release  # noqa: F401

project, author, copyright = "mlkmc", "The mlkmc developers", "The mlkmc developers"
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "figures/*.md"]
exclude_patterns = [".*", "build", "results", "quick", "figures/replication_paper.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_attr_annotations = False
html_theme = "furo"
html_copy_source = False


def _add_contents(app: Any, page: str, source: list[str]) -> None:
    if page == root_doc:
        contents = Path(__file__).with_name("contents.md").read_text(encoding="utf-8")
        parts = {"Manual": ["docs/contents"]}
        for caption, table in re.findall(r"^## (.*)\n\n((?:\|.*\n)+)", contents, re.MULTILINE):
            names = re.findall(r"^\| \[[^]]*\]\((\S+)\.md\)", table, re.MULTILINE)
            parts[caption] = [posixpath.normpath(f"docs/{name}") for name in names]
        tables = sorted(name for name in app.env.found_docs if name.startswith("figures/"))
        for caption, pages in (parts | {"The paper's tables": tables}).items():
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]
            source[0] += "\n\n" + "\n".join(lines)


def _shorten_defaults(*details: Any) -> tuple[str | None, str | None]:
    signature, returned = details[-2:]
    return signature and signature.replace("=Ellipsis", "=..."), returned


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)
    app.connect("autodoc-process-signature", _shorten_defaults)
    app.connect("build-finished", _add_index)
