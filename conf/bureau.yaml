# A template for a bureau's own data. Relative paths start at this file's folder.
# docs/configuration.md lists every setting, and `cardrisk init FILE` drafts the tradelines section.
output: ../out/bureau

tradelines:
  path: ../data/tradelines          # a file, folder or glob; or `table: catalog.schema.name`
  columns: {account_id: ACCT, as_of: RPT_DT}   # only where the names differ
  exclude_products: [secured]

macro:
  unemployment: [../data/fred/UNRATE.csv, ../data/fred/states]   # FRED's files, as downloaded

recoveries:
  path: ../data/recoveries.csv      # by issuer and quarter; without it, models.lgd.value is used

# exclude: []                       # keeps the pandemic, which every estimate leaves out by default

panel:
  step_months: 6                    # snapshots in June and December
  default_days: 90

models:
  transition:                       # by default, every driver that the data has; or give a `formula`
    errors: region_date             # macro effects vary only by region and date

stress:
  scenarios:
    baseline: held
    adverse:
      shock: {unemployment: {rise: 4, months: 18, half_life_months: 30}}

spark: {memory: 8g}
