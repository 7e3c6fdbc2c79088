# An analysis plan for a made-up trial. Copy it, and fix it before you see your own results.
#
#   crtnd analyze --analysis-plan example_plan.yaml --report out --format html,pdf,docx
#
# The keys are the parameters of the trial_report notebook, so `papermill -f` takes this file too.
# papermill reads yes, no, 01 and 2024.10 as other things than text: quote such values for it.

title: Wolbachia against dengue in 20 wards (a made-up trial)
authors: The example trial team
date: "2026-03-31"
disease: dengue

# One row a participant. crtnd looks beside this file, then in the working folder.
data_file: made_up_enrolment.csv
# Unclear test results are left out, and counted in the flow diagram.
drop_inconclusive: true

# The analysis follows the randomization, which was within districts and balanced past incidence.
# The list is the one that `crtnd randomize` wrote: the allocations that the draw could have given.
strata: district
allocations: made_up_allocations.csv
covariates: [past_incidence, age]

# The one result that the trial stands on. The report checks it with a few sensitivity analyses.
primary: score_adjusted_exact
level: 0.95

# The baseline table. The first three describe clusters, and the rest participants.
describe: [district, setting, past_incidence, age, age_group]

# A column of words gives one endpoint for each word, and a yes/no column gives one.
endpoints: [serotype, admitted]
# The first is a column of participants, and the second of clusters.
subgroups: [age_group, setting]

# What the report calls the arms and the columns.
labels:
  treated: Wolbachia
  control: No releases
  past_incidence: Past incidence per 10,000
  district: District
  age: Age in years
  admitted: Admitted to hospital
  age_group: Age group
  setting: Setting
