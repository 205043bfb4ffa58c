"""The lines that close a run."""

import re

import pytest

from cardrisk.api.recap import _rounded, recap


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("999,999 (3.16%)", "999,999 (3.16%)"),
        (
            "-4,556,350 in baseline and 14,522,451 in 2025",
            "-4.56 million in baseline and 14.5 million in 2025",
        ),
        ("999,990,000", "1.00 billion"),
        ("1,532,860,815,000", "1.53 trillion"),
    ],
)
def test_large_amounts_are_rounded(text, expected):
    assert _rounded(text) == expected


def test_it_gives_the_runs_figures_in_words_within_eighty_columns(present_demo):
    said = recap(present_demo)
    booked = present_demo["allowance"]["adjusted_allowance"].iloc[-1]
    shown, millions = re.search(r"CECL allowance +([\d.,]+)( million)?", said).groups()
    assert float(shown.replace(",", "")) * (1e6 if millions else 1) == pytest.approx(booked, rel=0.005)
    error = present_demo["projection_backtest"].query("fit == 'up_to_start'")["gross_loss_error"].iloc[-1]
    assert f"Its losses were {1 + error:.2f} times the actual" in said
    narrow = recap(present_demo, 80)
    assert max(map(len, narrow.splitlines())) < 80 and narrow.split() == said.split()
