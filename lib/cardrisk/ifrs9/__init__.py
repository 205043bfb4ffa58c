"""IFRS 9. `staging.stage_accounts` puts each account in a stage, and `estimate.estimate_ecl` values the cells."""
