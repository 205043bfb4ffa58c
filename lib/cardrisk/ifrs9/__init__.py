"""IFRS 9. `staging.stage_accounts` puts each account in a stage, and `estimate.ecl_tables` values the cells."""
