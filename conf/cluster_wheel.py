"""Build a wheel that leaves a cluster's own Spark and Delta in place: python conf/cluster_wheel.py [FOLDER]

It is the ordinary wheel less the engines. Its version ends in a hash of what it holds, because serverless compute
keeps a package until its version changes. The default folder is dist/ beside this file.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from hashlib import sha256
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ON_THE_CLUSTER = re.compile(r'^ +"(pyspark|delta-spark|pysail)\b.*\n', re.MULTILINE)


def content_hash(folder: Path) -> str:
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    listing = [(file.relative_to(folder).as_posix(), sha256(file.read_bytes()).hexdigest()) for file in files]
    return "h" + sha256(repr(listing).encode()).hexdigest()[:12]


def build(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as source:
        package = Path("lib", "cardrisk")
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "README.md", source)
        project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
        Path(source, "pyproject.toml").write_text(
            project := ON_THE_CLUSTER.sub("", project), encoding="utf-8"
        )
        stamped = re.sub(r'(?m)^(version = "[^"]+)', rf"\1+{content_hash(Path(source))}", project)
        Path(source, "pyproject.toml").write_text(stamped, encoding="utf-8")
        # The bundle installs every wheel in the folder.
        for older in folder.glob("cardrisk-*.whl"):
            older.unlink()
        subprocess.run([sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, source], check=True)


if __name__ == "__main__":
    build(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "conf" / "dist")
