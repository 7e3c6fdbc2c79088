# Fit the data sets in a CSV with lme4 or geepack. Prints seconds, estimate and SE for each.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages({
  library(lme4)
  library(geepack)
})
fit <- switch(arguments[1],
  parallel_glmm = function(d) glmer(cbind(y, z) ~ treated + x + (1 | cluster), d, binomial),
  wedge_glmm = function(d) {
    glmer(cbind(y, z) ~ treated + factor(period) + (1 | cluster) + (1 | cluster:period), d, binomial)
  },
  parallel_gee = function(d) {
    geeglm(cbind(y, z) ~ treated + x, binomial, d, id = cluster, corstr = "exchangeable")
  }
)
quietly <- function(value) suppressWarnings(suppressMessages(value))
rows <- read.csv(arguments[2])
sets <- split(rows, rows$replicate)
invisible(quietly(fit(sets[[1]])))
for (d in sets) {
  start <- Sys.time()
  model <- quietly(fit(d))
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  cat(seconds, unlist(quietly(coef(summary(model)))["treated", 1:2]), "\n")
}
