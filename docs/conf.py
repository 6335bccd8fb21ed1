"""Sphinx builds the site from the Markdown as it is: the README is the front page, and its table orders the manual."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import asfm

project, release = "asfm", asfm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md"]
myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"asfm {release}"
html_show_copyright = False

CONTENTS = """
```{{toctree}}
:hidden:
{pages}
```
"""
REFERENCE = """
## Reference: `{module}`

```{{eval-rst}}
.. automodule:: {module}
   :members:
   :special-members: __call__
   :inherited-members: Objective, BaseException, tuple, BaseEstimator, ClusterMixin, SelectorMixin, TransformerMixin
   :exclude-members: set_fit_request, get_metadata_routing, set_output
```
"""


# Users never name this class, so no public module has it.
CASCADES = """
## Reference: what `Coverage.from_cascades` returns

```{eval-rst}
.. autoclass:: asfm.objectives.coverage.coverage.Cascades()
   :members:
```
"""


def add_generated_parts(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        pages = re.findall(r"\]\(([\w/-]+)\.md\)", source[0].partition("## Manual")[2])
        source[0] += CONTENTS.format(pages="\n".join(dict.fromkeys(pages)))
    if page == "docs/api":
        source[0] += "".join(REFERENCE.format(module=f"asfm.{name}") for name in ("fast", "plot", "sklearn"))
        source[0] += CASCADES


def escape_formulas(
    app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Docstrings are plain text, in which |x| is an absolute value and not a substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def copy_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_generated_parts)
    app.connect("autodoc-process-docstring", escape_formulas)
    app.connect("build-finished", copy_front_page)
