# One peer on one data set: Rscript peers.R, then a line "peer folder seed" for each.
# The folder has train.csv (treat, y, covariates) and new.csv, and gets answer.csv.
suppressMessages({
  library(grf)
  library(dbarts)
})

# The last contrast's effects, then their lower 95% limits, and then their upper ones.
from_forest <- function(forest, new) {
  found <- predict(forest, new, num.threads = 1, estimate.variance = TRUE)
  effects <- tail(c(found$predictions), nrow(new))
  margin <- qnorm(0.975) * sqrt(tail(c(found$variance.estimates), nrow(new)))
  c(effects, effects - margin, effects + margin)
}

# The same from BART, whose test rows are the new people under one arm and then under the other.
from_bart <- function(inputs, y, both) {
  fit <- bart(inputs, y, both, verbose = FALSE, keeptrainfits = FALSE, keepevery = 4)
  means <- if (all(y %in% 0:1)) pnorm(fit$yhat.test) else fit$yhat.test
  first <- seq_len(nrow(both) / 2)
  effects <- means[, -first] - means[, first]
  c(colMeans(effects), t(apply(effects, 2, quantile, c(0.025, 0.975))))
}

peers <- list(
  # The CPU time so far.
  clock = function(...) proc.time()[["user.self"]],
  # Past 10,000 rows it grows a quarter of the default trees, for the sake of time.
  grf = function(x, treat, y, new, seed) {
    trees <- if (nrow(x) > 10000) 500 else 2000
    from_forest(causal_forest(x, y, treat, num.trees = trees, num.threads = 1, seed = seed), new)
  },
  grf_arms = function(x, treat, y, new, seed) {
    from_forest(multi_arm_causal_forest(x, y, factor(treat), num.threads = 1, seed = seed), new)
  },
  # The last covariate is the status. The horizon is that of kinds.py.
  grf_survival = function(x, treat, y, new, seed) {
    last <- ncol(x)
    forest <- suppressWarnings(causal_survival_forest(
      x[, -last], y, treat, x[, last], horizon = 3, num.threads = 1, seed = seed
    ))
    from_forest(forest, new[, -last])
  },
  # The last covariate is the offer.
  grf_offer = function(x, treat, y, new, seed) {
    last <- ncol(x)
    forest <- instrumental_forest(x[, -last], y, treat, x[, last], num.threads = 1, seed = seed)
    from_forest(forest, new[, -last])
  },
  # The average effect and its standard error, from a fifth of the default trees.
  grf_average = function(x, treat, y, new, seed) {
    forest <- causal_forest(x, y, treat, num.trees = 400, num.threads = 1, seed = seed)
    suppressWarnings(average_treatment_effect(forest))
  },
  # The last covariate is the offer. The last number returned is the CPU time.
  grf_instrumental = function(x, treat, y, new, seed) {
    last <- ncol(x)
    start <- proc.time()[["user.self"]]
    forest <- instrumental_forest(x[, -last], y, treat, x[, last], num.threads = 1, seed = seed)
    effects <- predict(forest, new[, -last], num.threads = 1)$predictions
    c(effects, proc.time()[["user.self"]] - start)
  },
  dbarts = function(x, treat, y, new, seed) {
    set.seed(seed)
    chance <- glm.fit(cbind(1, x), treat, family = binomial())$coefficients
    chance[is.na(chance)] <- 0
    inputs <- function(x, treat) cbind(x, propensity = plogis(drop(cbind(1, x) %*% chance)), treat)
    from_bart(inputs(x, treat), y, rbind(inputs(new, 0), inputs(new, 1)))
  },
  # For a trial.
  dbarts_arms = function(x, treat, y, new, seed) {
    set.seed(seed)
    arms <- sort(unique(treat))
    inputs <- function(x, treat) cbind(x, 1 * outer(rep_len(treat, nrow(x)), arms, "=="))
    from_bart(unname(inputs(x, treat)), y, unname(rbind(inputs(new, 0), inputs(new, max(arms)))))
  }
)

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, "\t")[[1]]
  train <- read.csv(file.path(words[2], "train.csv"))
  new <- as.matrix(read.csv(file.path(words[2], "new.csv")))
  answer <- peers[[words[1]]](
    as.matrix(train[colnames(new)]), train$treat, train$y, new, as.integer(words[3])
  )
  cat(answer, "\n")
  flush(stdout())
}
