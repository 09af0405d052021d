# Prints the numbers that test_trials.py holds. Its argument is a CSV file of that file's trials().
library(metafor)
fit <- rma(c(0.1, 0.5, -0.3, 0.9, 0.4, 0.2), sei = c(1, 2, 1.5, 3, 1, 2.5) / 10)
print(c(sqrt(fit$tau2), fit$b, fit$se, fit$QEp), digits = 6)

rows <- read.csv(commandArgs(TRUE)[1])
first <- sapply(split(rows, rows$study), function(one) coef(summary(lm(y ~ a + age + z, one)))["a", 1:2])
fit <- rma(first[1, ], sei = first[2, ])
new <- predict(fit, pi.type = "Riley")
print(c(sqrt(fit$tau2), fit$b, new$pi.lb, new$pi.ub), digits = 4)
