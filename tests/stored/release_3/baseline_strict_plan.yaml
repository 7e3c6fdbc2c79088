# Written by crtnd --save-plan. Check it, since it declares what was guessed.
data_file: made_up_baseline.csv
washout: 0
level: 0.95
zero_correction: 0.0
seed: 0
draws: 99999
columns:
  cluster: [cluster]
  treated: [treated]
  test_positive: [test_positive]
  test_negative: [test_negative]
  period: [period]
sum_rows: false
drop_inconclusive: false
baseline: baseline
crossover: false
treated_label: ['1']
control_label: ['0']
strict: true
