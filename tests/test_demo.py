def test_the_demos_scenarios_stay_plausible_in_every_region(demo):
    assert demo["scenario_paths"].query("series == 'unemployment'")["value"].max() < 16


def test_warnings_are_said_once_and_in_words(demo):
    warnings = demo["notes"].query("level == 'warning'")["text"]
    assert warnings.is_unique and len(warnings)
    assert warnings[warnings.str.contains(r"\[T\.|_band|current_low|current_high")].tolist() == []
