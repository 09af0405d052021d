# Freezes a trial and coxph's answers for test_hazards.py. Run `Rscript cox.R` in this folder.
library(survival)
set.seed(1)
n <- 900
d <- data.frame(
  arm = sample(c("A", "B", "C"), n, TRUE), marker = round(rnorm(n), 1), noise = round(rnorm(n), 2),
  w = sample(1:4, n, TRUE), site = rep(1:150, each = 6)
)
frailty <- rnorm(150)[d$site] * (d$arm == "B")
life <- rexp(n, exp(frailty - (d$arm == "B") * (0.4 + 0.5 * d$marker) + 0.3 * (d$arm == "C")))
loss <- rexp(n, 0.25)
d$time <- round(pmin(life, loss), 4)
d$status <- (life <= loss) * sample(1:2, n, TRUE, c(0.7, 0.3))
d$coarse <- ceiling(d$time * 4) / 4
write.csv(d, "cox_trial.csv", row.names = FALSE, quote = FALSE)

horizon <- 1.5
d$any <- d$status > 0 & d$time <= horizon
d$first <- d$status == 1 & d$time <= horizon
d$b <- d$arm == "B"
ab <- d[d$arm != "C", ]
ab$u <- (ab$marker - 0.5) / 1.5
ab$kernel <- pmax(1 - ab$u^2, 0)^2
near <- transform(ab[ab$kernel > 0, ], bu = b * u, buu = b * u^2, uu = u^2)
cox <- function(...) coxph(..., robust = TRUE)
fits <- list(
  B = cox(Surv(time, any) ~ b, ab),
  C = cox(Surv(time, any) ~ arm, d[d$arm != "B", ]),
  uncensored = cox(Surv(time, any) ~ b, ab[ab$status > 0 | ab$time > horizon, ]),
  weights = coxph(Surv(time, any) ~ b, ab, weights = w, robust = TRUE),
  cluster = coxph(Surv(time, any) ~ b, ab, cluster = site),
  ties = cox(Surv(coarse, any) ~ b, ab),
  cause = cox(Surv(time, first) ~ b, ab),
  low = cox(Surv(time, any) ~ b, ab[ab$marker <= 0, ]),
  high = cox(Surv(time, any) ~ b, ab[ab$marker > 0, ]),
  local0 = coxph(Surv(time, any) ~ b, near, weights = kernel, ties = "breslow", robust = TRUE),
  local2 = coxph(
    Surv(time, any) ~ b + bu + buu + u + uu, near, weights = kernel, ties = "breslow", robust = TRUE
  )
)
found <- t(sapply(fits, function(fit) c(coef(fit)[[1]], sqrt(vcov(fit)[1, 1]))))
for (arm in c("A", "B")) {
  curve <- summary(survfit(Surv(time, any) ~ 1, d[d$arm == arm, ]), times = 0.75)
  found <- rbind(found, c(curve$surv, curve$std.err))
  rownames(found)[nrow(found)] <- paste("survival", arm)
}
states <- summary(survfit(Surv(time, factor(status)) ~ 1, d[d$b, ]), times = 0.75)
found <- rbind(found, "incidence B" = c(states$pstate[2], states$std.err[2]))
colnames(found) <- c("estimate", "se")
write.csv(signif(found, 9), "cox.csv", quote = FALSE)
