# Writes instrument.csv: a trial with noncompliance, and grf's instrumental forest's answers.
library(grf)
set.seed(1)
n <- 1200
x <- round(matrix(rnorm(3 * n), n, dimnames = list(NULL, c("x1", "x2", "x3"))), 2)
offer <- rbinom(n, 1, plogis(0.5 * x[, 2]))
complies <- runif(n) < plogis(1 + 0.5 * x[, 3])
always <- !complies & runif(n) < 0.5
took <- ifelse(complies, offer, always)
y <- round(x[, 2] + took * (1 + x[, 1]) + ifelse(complies, 0, 2 * always - 1) + rnorm(n), 2)
forest <- instrumental_forest(x, y, took, offer, seed = 1)
rows <- data.frame(x, offer, took, y, grf = round(predict(forest)$predictions, 3))
rows$grf_score <- round(get_scores(forest), 3)
write.csv(rows, "instrument.csv", row.names = FALSE, quote = FALSE)
