"""Show the examples' code and the changelog on the site, and lead links to those files there."""

import re
from pathlib import Path

from sphinx.application import Sphinx

_LISTING = """
(example-{name})=
## {name}.py

```{{literalinclude}} ../examples/{name}.py
```
"""


def bring_in(app: Sphinx, page: str, source: list[str]) -> None:
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](#example-\1)", source[0])
    text = text.replace("](../CHANGELOG.md", "](changelog.md")
    if page == "scripts":
        scripts = sorted(Path(app.srcdir).parent.glob("examples/*.py"))
        text += "".join(_LISTING.format(name=script.stem) for script in scripts)
    source[0] = text


def setup(app: Sphinx) -> None:
    app.connect("source-read", bring_in)
