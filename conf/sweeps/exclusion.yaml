# From three to twenty years without credit after a bankruptcy, as in docs/policy-experiment.md.
#   cardrisk sweep conf/sweeps/exclusion.yaml
output: ../../out/sweeps/exclusion
income: 60000
lists:
  banks set the limit: {flag_exit_prob: [1/3, 1/6, 1/9, 1/12, 1/20]}
  the limit is fixed: {flag_exit_prob: [1/3, 1/6, 1/9, 1/12, 1/20], credit_limit: 0.40}
