# Writes trial.csv and grf.csv: a rule's gain and a score's Qini area, from grf's own scores.
library(grf)
set.seed(1)
n <- 1000
trial <- data.frame(x1 = rnorm(n), x2 = rnorm(n), x3 = rnorm(n), a = rbinom(n, 1, 0.5))
trial$y <- with(trial, 0.5 * x2 + a * (0.2 + 0.7 * x1) + rnorm(n))
trial <- round(trial, 2)
write.csv(trial, "trial.csv", row.names = FALSE)

forest <- causal_forest(trial[1:3], trial$y, trial$a, W.hat = 0.5, seed = 1)
gain <- get_scores(forest) * ((trial$x1 > 0) - (trial$x3 > 0))
rate <- rank_average_treatment_effect(forest, trial$x1 + trial$x3, target = "QINI", R = 1000)
found <- data.frame(
  estimate = c(mean(gain), rate$estimate), se = c(sd(gain) / sqrt(n), rate$std.err),
  row.names = c("gain", "area")
)
write.csv(round(found, 5), "grf.csv")
