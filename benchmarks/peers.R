# One peer on one data set: Rscript peers.R, then a line "peer folder seed" for each.
# The folder has train.csv (treat, y, covariates) and new.csv, and gets answer.csv.
suppressMessages({
  library(grf)
  library(dbarts)
})

peers <- list(
  # Like dbarts, it returns the effects, then their lower 95% limits, and then their upper ones.
  grf = function(x, treat, y, new, seed) {
    forest <- causal_forest(x, y, treat, num.threads = 1, seed = seed)
    found <- predict(forest, new, num.threads = 1, estimate.variance = TRUE)
    margin <- qnorm(0.975) * sqrt(found$variance.estimates)
    c(found$predictions, found$predictions - margin, found$predictions + margin)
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
    both <- rbind(inputs(new, 0), inputs(new, 1))
    fit <- bart(inputs(x, treat), y, both, verbose = FALSE, keeptrainfits = FALSE, keepevery = 4)
    means <- if (all(y %in% 0:1)) pnorm(fit$yhat.test) else fit$yhat.test
    effects <- means[, nrow(new) + seq_len(nrow(new))] - means[, seq_len(nrow(new))]
    c(colMeans(effects), t(apply(effects, 2, quantile, c(0.025, 0.975))))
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
