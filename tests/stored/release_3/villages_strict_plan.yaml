# Written by crtnd --save-plan. Check it, since it declares what was guessed.
data_file: made_up_villages.csv
washout: 0
methods: [score, log_contrast]
level: 0.95
zero_correction: 0.0
seed: 0
draws: 99999
columns:
  cluster: [village]
  treated: [arm]
  test_positive: [cases]
  test_negative: [test_negative]
sum_rows: false
drop_inconclusive: false
crossover: false
treated_label: [treated]
control_label: [control]
strict: true
