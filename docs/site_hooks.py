"""MkDocs hooks. The pages are written to read on GitHub, and these fit them to the site."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    """The README is the home page, and the tutorial a download."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    tutorial = "notebooks/tutorial.ipynb"
    files.append(File.generated(config, tutorial, abs_src_path=str(ROOT / tutorial)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The words after a code block's language are for the tests."""
    return re.sub(r"(?m)^(```\w+) .*$", r"\1", markdown).replace("](../notebooks/", "](notebooks/")
