# In this folder, `Rscript expected.R` fits the made-up trials.csv and writes expected.csv.
# The stored values are from lme4 1.1.31 and geepack 1.3.9.
suppressMessages({
  library(lme4)
  library(geepack)
})
in_periods <- function(d, values, keep) d[as.logical(ave(values, d$period, FUN = keep)), ]
with_positives <- function(d) in_periods(d, d$test_positive, function(y) sum(y) > 0)

# A period with no positives has no finite effect. lme4 then reaches the estimate that it gives
# without that period, but its Hessian is singular, so the SE comes from the fit without it.
# geepack does not converge with that period in, so it too is given the others.
glmm <- function(d) {
  control <- glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9, maxfun = 1e5))
  formula <- y ~ treated + factor(period) + (1 | cluster) + (1 | cluster:period)
  fits <- lapply(list(d, with_positives(d)), function(d) glmer(formula, d, binomial, control))
  stopifnot(abs(fixef(fits[[1]])["treated"] - fixef(fits[[2]])["treated"]) < 1e-4)
  fits[[2]]
}
gee <- function(formula, d) {
  control <- geese.control(epsilon = 1e-10, maxit = 200)
  geeglm(formula, binomial, d, id = cluster, corstr = "exchangeable", control = control)
}
methods <- list(
  glmm = function(d) glmm(in_periods(d, d$treated, function(arm) length(unique(arm)) == 2)),
  glmm_all_periods = glmm,
  gee = function(d) gee(y ~ treated + factor(period), with_positives(d)),
  gee_no_period = function(d) gee(y ~ treated, d)
)

trials <- read.csv("trials.csv")
trials <- trials[order(trials$cluster, trials$period), ]
trials <- trials[trials$test_positive + trials$test_negative > 0, ]
trials$y <- cbind(trials$test_positive, trials$test_negative)
results <- NULL
for (trial in unique(trials$trial)) {
  for (method in names(methods)) {
    fit <- methods[[method]](trials[trials$trial == trial, ])
    row <- signif(unlist(coef(summary(fit))["treated", 1:2]), 9)
    results <- rbind(results, data.frame(trial, method, estimate = row[1], std_error = row[2]))
  }
}
write.csv(results, "expected.csv", row.names = FALSE, quote = FALSE)
