import subprocess
import sys

import pytest

SLOW = {"distributed", "formulaic", "matplotlib", "mlflow", "numba", "scipy.special", "statsmodels"}


@pytest.mark.slow
def test_the_pipeline_loads_slow_libraries_only_when_a_step_needs_them():
    script = "import sys, cardrisk.pipeline; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not SLOW & set(loaded.stdout.split())
