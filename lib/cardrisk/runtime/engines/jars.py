"""Get Delta Lake's jars, which its wheel does not hold.

They are fetched once, before Spark starts, with the Ivy that ships in pyspark. Left to Spark, every start
would resolve them again, and a failure would be a dead JVM and a page of stack trace.
"""

import os
import re
import shutil
import subprocess
import tempfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from xml.sax.saxutils import quoteattr

from filelock import FileLock

from cardrisk.errors import ConfigError, DeltaUnavailableError, SetupError
from cardrisk.runtime.engines.java import find_java
from cardrisk.runtime.settings import SparkSettings

CHOICES = (
    "Name local jars (spark.jars) or your own Maven mirror (spark.repository), "
    "or set storage.format: parquet, which has no atomic commits or time travel."
)
TESTED_DELTA = "4.4.1"
TIMEOUT_SECONDS = 180
#: Delta also asks for these groups, but Spark brings its own, newer copies.
IN_SPARK = r"org.(apache|slf4j|roaringbitmap|scala-lang).*|com.(fasterxml|google).*|javax.*"


def spark_release() -> str:
    """Of the Spark that would be launched: SPARK_HOME's, or else pyspark's own. It must be pyspark's."""
    import pyspark

    if not (home := os.environ.get("SPARK_HOME")):
        return pyspark.__version__
    core = next(Path(home, "jars").glob("spark-core_*.jar"), None)
    found = core.stem.split("-")[2] if core else None
    if found is None or _line(found) != _line(pyspark.__version__):
        raise SetupError(
            f"SPARK_HOME ({home}) holds {f'Spark {found}' if found else 'no Spark'}, but pyspark is "
            f"{pyspark.__version__}. Unset SPARK_HOME, or install the pyspark that matches it."
        )
    return found


def _line(release: str) -> str:
    return ".".join(release.split(".")[:2])


def delta_coordinate(spark: str | None = None) -> tuple[str, str, str]:
    """Delta has a jar for each line of Spark. A cluster's Python may lack the package delta-spark."""
    try:
        release = version("delta-spark")
    except PackageNotFoundError:
        release = TESTED_DELTA
    return "io.delta", f"delta-spark_{_line(spark or spark_release())}_2.13", release


def delta_jars(settings: SparkSettings, log_file: Path) -> list[Path]:
    if settings.jars:
        return [_for_this_spark(jar) for location in settings.jars for jar in _local_jars(Path(location))]
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "cardrisk"
    folder = cache / "-".join(delta_coordinate()[1:])
    cache.mkdir(parents=True, exist_ok=True)
    with FileLock(cache / "jars.lock"):
        if not any(folder.glob("*.jar")):
            _fetch(folder, settings.repository, log_file)
    return _local_jars(folder)


def _for_this_spark(jar: Path) -> Path:
    if (built := re.match(r"delta-spark_(\d+\.\d+)_2", jar.name)) and built[1] != _line(spark_release()):
        raise ConfigError(
            f"spark.jars: {jar.name} is built for Spark {built[1]}, and this is Spark {spark_release()}. "
            f"Use {':'.join(delta_coordinate())}."
        )
    return jar


def _local_jars(path: Path) -> list[Path]:
    jars = sorted(path.glob("*.jar")) if path.is_dir() else [path] * path.is_file()
    if not jars:
        raise ConfigError(f"spark.jars: there is no jar at {path}.")
    return jars


def _fetch(folder: Path, repository: str | None, log_file: Path) -> None:
    import pyspark

    ivy = next((Path(pyspark.__file__).parent / "jars").glob("ivy-*.jar"))
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch, log_file.open("ab") as log:
        Path(scratch, "ivy.xml").write_text(_ivy_module())
        Path(scratch, "settings.xml").write_text(_ivy_settings(repository))
        command = [find_java(), "-jar", str(ivy), "-settings", "settings.xml", "-ivy", "ivy.xml"]
        command += ["-cache", f"{scratch}/cache", "-retrieve", "jars/[artifact]-[revision].[ext]"]
        try:
            done = subprocess.run(command, cwd=scratch, stdout=log, stderr=log, timeout=TIMEOUT_SECONDS)
            fetched = done.returncode == 0
        except subprocess.TimeoutExpired:
            fetched = False
        if not fetched:
            wanted = ":".join(delta_coordinate())
            raise DeltaUnavailableError(
                f"Delta Lake ({wanted}) cannot be fetched, or has no jar for this Spark; see {log_file}. {CHOICES}"
            )
        shutil.rmtree(folder, ignore_errors=True)
        Path(scratch, "jars").rename(folder)


def _ivy_module() -> str:
    group, artifact, release = delta_coordinate()
    return (
        '<ivy-module version="2.0"><info organisation="cardrisk" module="delta"/><dependencies>'
        f'<dependency org="{group}" name="{artifact}" rev="{release}" conf="default->default"/>'
        f'<exclude org="{IN_SPARK}" matcher="regexp"/></dependencies></ivy-module>'
    )


def _ivy_settings(repository: str | None) -> str:
    root = f"root={quoteattr(repository)}" if repository else ""
    return (
        '<ivysettings><settings defaultResolver="maven"/><resolvers>'
        f'<ibiblio name="maven" m2compatible="true" {root}/></resolvers></ivysettings>'
    )
