# Mateos-Planas (2008), section 6: can one factor alone raise both debt and default?
# The paper gives directions and no values, so these values are ours.
#   cardrisk sweep conf/sweeps/single-factors.yaml
output: ../../out/sweeps/single-factors

# Each factor moves with the limit set by competition, and again with it held at 0.40. That is inside
# every competitive limit here. At 0.60, the points whose own limit is tighter have no equilibrium.
lists:
  earnings inequality: {productivity_gap: &gaps [1.4, 1.45, 1.5, 1.55, 1.6]}
  earnings inequality, fixed limit: {productivity_gap: *gaps, credit_limit: 0.40}
  expense size: {expense_size: &sizes [0.3, 0.4, 0.5, 0.6, 0.7]}
  expense size, fixed limit: {expense_size: *sizes, credit_limit: 0.40}
  expense chance: {expense_prob: &probabilities [0.02, 0.03, 0.04, 0.05, 0.06]}
  expense chance, fixed limit: {expense_prob: *probabilities, credit_limit: 0.40}
  stigma: {stigma: &stigmas [0.6, 0.8, 0.96, 1.2, 1.5]}
  stigma, fixed limit: {stigma: *stigmas, credit_limit: 0.40}
  banking cost: {fixed_cost: &costs [0.004, 0.01, 0.016253, 0.03, 0.045]}
  banking cost, fixed limit: {fixed_cost: *costs, credit_limit: 0.40}

# Named cases also get the policy, value and distribution figures.
cases:
  more inequality: {productivity_gap: 1.6}
  larger expense: {expense_size: 0.7}
  likelier expense: {expense_prob: 0.06}
  less stigma: {stigma: 0.6}
  cheaper banking: {fixed_cost: 0.004}
