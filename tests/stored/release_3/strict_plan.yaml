# Written by crtnd --save-plan. Check it, since it declares what was guessed.
data_file: made_up_enrolment.csv
primary: score_adjusted_exact
covariates: [past_incidence, age]
strata: district
washout: 0
endpoints: [serotype]
subgroups: [setting]
level: 0.95
zero_correction: 0.0
seed: 0
draws: 999
describe: [age]
columns:
  cluster: [ward]
  treated: [arm]
  result: [result]
sum_rows: false
positive_label: [positive]
negative_label: [negative]
drop_inconclusive: true
crossover: false
treated_label: [Intervention]
control_label: [Control]
strict: true
