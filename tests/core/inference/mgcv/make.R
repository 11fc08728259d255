# Makes data.csv, terms.csv and models.csv with mgcv 1.8-41. Run it in this folder.
library(mgcv)
set.seed(1)
d <- expand.grid(t = seq(0, 1, length.out = 20), curve = 1:40)
for (name in c("u", "v", "z")) d[[name]] <- round(runif(40, -1, 1), 3)[d$curve]
d$g <- factor((d$curve - 1) %/% 4)
b <- matrix(rnorm(20, sd = 0.3), 10)[d$g, ]
d$y <- round(sin(6 * d$t) + 0.4 * d$u * cos(4 * d$t) + 0.1 * d$v + 0.25 * sin(3 * d$z - 2 * d$t) +
  b[, 1] + b[, 2] * cos(pi * d$t) + rnorm(nrow(d)), 3)
write.csv(d[c("u", "v", "z", "g", "y")], "data.csv", row.names = FALSE)

# Copies of t keep mgcv from constraining one term against another.
d$t_z <- d$t_g <- d$t
smooths <- c(
  u = 's(t, by=u, bs="ps", k=5, m=c(2, 1))',
  v = 's(t, by=v, bs="ps", k=5, m=c(2, 1))',
  z = 'ti(z, t_z, bs="ps", k=c(8, 5), m=list(NA, c(2, 1)), mc=c(TRUE, FALSE))',
  g = 'ti(g, t_g, bs=c("re", "ps"), k=c(8, 5), m=list(NA, c(2, 1)), mc=c(TRUE, FALSE))'
)
terms <- models <- NULL
for (used in list(c("u", "v"), c("u", "v", "z"), c("u", "v", "z", "g"))) {
  fit <- gam(reformulate(c('s(t, bs="ps", k=20, m=c(2, 1))', smooths[used]), "y"), data = d, method = "REML")
  model <- paste(used, collapse = "")
  table <- summary(fit)$s.table[-1, ]
  terms <- rbind(terms, data.frame(model, term = used, edf = table[, 1], df = table[, 2], p_value = table[, 4]))
  models <- rbind(models, data.frame(model, log_likelihood = as.numeric(logLik(fit)), edf = sum(fit$edf),
    corrected_edf = sum(fit$edf2), aic = AIC(fit), reml = 2 * as.numeric(fit$gcv.ubre)))
}
write.csv(terms[terms$term != "g", ], "terms.csv", row.names = FALSE)
write.csv(models, "models.csv", row.names = FALSE)
