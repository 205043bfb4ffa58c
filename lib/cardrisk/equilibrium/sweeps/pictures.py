"""Figures as PNG files."""

import re
from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from cardrisk.report.blocks import styled


def save(figures: Iterable[tuple[str, Figure]], folder: Path, prefix: str) -> list[Path]:
    """Replaces the folder's pictures that have this prefix. A generator's figures get the house style."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob(f"{prefix}_*.png"):
        stale.unlink()
    paths: list[Path] = []
    with styled():
        for name, drawn in figures:
            # A case's name is the user's text, and two names may look alike as file names.
            path = folder / f"{prefix}_{re.sub(r'[^a-z0-9.]+', '_', name.lower())[-100:]}.png"
            paths.append(path.with_stem(f"{path.stem}_{len(paths)}") if path in paths else path)
            drawn.savefig(paths[-1], dpi=130)
    return paths
