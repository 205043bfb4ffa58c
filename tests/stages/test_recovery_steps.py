"""The recovery and LGD steps: real Y-9C filings through the command line, and the synthetic demo."""

import subprocess
import sys

import pytest

from cardrisk.report.models.recovery import recovery
from cardrisk.results import Results
from conftest import ROOT


@pytest.mark.slow
def test_the_y9c_figures_are_reproduced(data, tmp_path):
    paths = {
        "output": tmp_path,
        "recoveries.path": data / "y9c" / "card_charge_offs_ytd.csv",
        "macro.unemployment.path": data / "fred" / "observation_date" / "UNRATE.csv",
    }
    options = [word for key, path in paths.items() for word in ("--set", f"{key}={path}")]
    subprocess.run(
        [sys.executable, "-m", "cardrisk", "validate", ROOT / "conf" / "y9c.yaml", *options], check=True
    )
    results = Results.open(tmp_path)
    coefficients = results["recovery_coefficients"].query("specification == 3")["coef"]
    assert coefficients.tolist() == pytest.approx([0.04894, 0.69465, -0.03184], abs=5e-6)
    assert results["recovery_averages"]["mean_rate"].tolist() == pytest.approx([0.136, 0.098], abs=5e-4)
    assert results["recovery_fit"]["rows"].tolist() == [24] * 4
    assert results["data_quality"]["rows"].sum() == len(results["recoveries"])
    assert "The last year, forecast without it" in [
        getattr(block, "title", "") for block in recovery(results)
    ]
