"""Write a run's model document. The command `document` calls this."""

import json
from collections.abc import Iterable
from hashlib import sha256
from os import PathLike
from pathlib import Path

from cardrisk import progress
from cardrisk.api.closing import local_path
from cardrisk.close.changes import setting_changes
from cardrisk.errors import ConfigError, DataError, some_of
from cardrisk.model_document.outline import model_document
from cardrisk.model_document.word import has_same_content
from cardrisk.pipeline import Source, open_workspace
from cardrisk.results import STATE_FILE, SUMMARY
from cardrisk.results.products import Provenance
from cardrisk.runtime.files import MANIFEST, require_outside, write_bytes, writing
from cardrisk.runtime.tracking import without_secrets
from cardrisk.settings import is_uri
from cardrisk.stages.stored import Run


def document(config: Source, output: str | Path, overrides: Iterable[str] = ()) -> Path:
    """Write the model document of a finished run, as a Word file. Returns its path.

    It runs no step, and starts no Spark. What only the bank can say is left as a highlighted blank.

    Args:
        config: A YAML file, a mapping or a `Config`. Or else a run's output folder, or a frozen close.
        output: A `.docx` file, in a folder that exists. If the file exists and differs, the old one is renamed,
            and a warning gives its new name.
        overrides: The settings that the run was given, each `key=value`, as with `--set`.

    >>> cardrisk.document(config, "model.docx").name
    'model.docx'
    """
    file = local_path(output)
    if file.suffix.lower() != ".docx":
        raise ConfigError(f"{file} must end in .docx, since the document is a Word file.")
    with writing(str(file)):
        if not file.parent.is_dir():
            raise ConfigError(f"There is no folder {file.parent}. Create it, or write {file.name} elsewhere.")
        require_outside(file.parent)
    _write(file, model_document(_run(config, list(overrides))))
    return file


def _run(source: Source, overrides: list[str]) -> Run:
    if (folder := _folder(source)) is not None:
        if overrides:
            raise ConfigError(
                f"--set changes a config, and {without_secrets(folder)} is a finished run. Leave it out."
            )
        return Run.open(folder)
    work = open_workspace(source, overrides)
    if not (work.output / STATE_FILE).exists():
        raise DataError(f"There is no run in {without_secrets(work.config.output)}. Run this config first.")
    run, asked = Run.open(work.config.output), work.provenance().config or {}
    if last := Provenance.of(run.results, SUMMARY).config:
        # A folder that was moved with its inputs inside holds the same run.
        old, new = (json.dumps(each["output"])[:-1] + "/" for each in (last, asked))
        moved = json.loads(json.dumps(last).replace(old, new))
        if len(changed := min((setting_changes(each, asked)["setting"] for each in (last, moved)), key=len)):
            raise DataError(
                f"The last run had other settings ({some_of(changed)}). Run this config first, or give the same "
                f"--set options. To document that run as it is, give its folder, {run}."
            )
    return run


def _folder(source: Source) -> str | None:
    """The output folder or close that is meant, or None for a config."""
    if not isinstance(source, str | PathLike):
        return None
    if is_uri(str(source)):
        return str(source)
    path = Path(source).expanduser()
    if path.is_dir():
        return str(path)
    # A close's own config names the output folder of the run, which may have moved on since.
    return str(path.parent) if path.is_file() and (path.parent / MANIFEST).is_file() else None


def _write(file: Path, content: bytes) -> None:
    """What the file held may be its owner's work, so it is kept."""
    with writing(str(file)):
        earlier = file.read_bytes() if file.exists() else b""
    if has_same_content(earlier, content):
        return
    if earlier:
        kept = file.with_name(f"{file.stem}.{sha256(earlier).hexdigest()[:8]}{file.suffix}")
        write_bytes(kept, earlier)
        progress.warn(
            f"{file} held another document, which is kept as {kept.name}. Copy any edits from there."
        )
    write_bytes(file, content)
