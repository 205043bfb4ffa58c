"""Find a Java that Spark can run on."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from cardrisk.errors import SetupError

OLDEST = 17
FIX = "install it (apt install openjdk-17-jre-headless, or brew install openjdk@17) or point JAVA_HOME at it."


def find_java() -> str:
    """The executable that Spark's launcher will pick: JAVA_HOME's, or else the one on the PATH."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home) / "bin") if home else None)
    if java is None:
        where = f"JAVA_HOME ({home}) holds none" if home else "none was found"
        raise SetupError(f"Spark needs Java {OLDEST} or later and {where}: {FIX}")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if version is None or int(version[1]) < OLDEST:
        found = f"is Java {version[1]}" if version else "does not run"
        raise SetupError(f"Spark needs Java {OLDEST} or later and {java} {found}: {FIX}")
    return java
