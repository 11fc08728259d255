# Writes mgcv_families.json: small studies, and mgcv's Laplace REML fits of Y ~ u + s(g, bs="re") to them.
# Run it in this folder: Rscript mgcv_families.R
library(mgcv)
set.seed(1)
groups <- 8; n <- 32; points <- 15
t <- seq(0, 1, length.out = points)
g <- rep(seq_len(groups), length.out = n)
u <- round(rnorm(n), 3)
waves <- matrix(rnorm(groups * 3), groups) %*% (cos(pi * outer(0:2, t)) / 1:3)
eta <- c(t(0.6 * outer(rep(1, n), sin(2 * pi * t)) + 0.4 * outer(u, sin(3 * t)) + 0.5 * waves[g, ]))
size <- length(eta); mu <- exp(eta); p <- plogis(eta)
trials <- sample(1:12, size, replace = TRUE)
long <- data.frame(t = rep(t, n), g = factor(rep(g, each = points)), u = rep(u, each = points))

long$t2 <- long$t  # Under one name, mgcv would drop columns of the random effect that s(t) spans.

cases <- list(
  binary = list(binomial(), rbinom(size, 1, plogis(2 * eta))),
  probit_trials = list(binomial("probit"), rbinom(size, trials, pnorm(eta)) / trials, trials),
  cloglog = list(binomial("cloglog"), rbinom(size, 1, 1 - exp(-mu))),
  poisson = list(poisson(), rpois(size, 2 * mu)),
  poisson_sqrt = list(poisson("sqrt"), rpois(size, (4 + eta)^2)),
  gamma = list(Gamma("log"), rgamma(size, 5, 5 / mu)),
  gamma_inverse = list(Gamma("inverse"), rgamma(size, 30, 30 * (4 + eta))),
  gaussian_log = list(gaussian("log"), 5 * mu + rnorm(size, sd = 0.4)),
  negative_binomial = list(nb(), rnbinom(size, 3, mu = 4 * mu)),
  beta = list(betar(), rbeta(size, 12 * p, 12 * (1 - p))),
  tweedie = list(tw(), rTweedie(mu, 1.4, 0.7)),
  scaled_t = list(scat(min.df = 2.05), eta + 0.3 * rt(size, 4)),
  quasipoisson = list(quasipoisson(), rnbinom(size, 4 * mu, mu = 8 * mu) / 2),
  quasibinomial = list(quasibinomial(), rbinom(size, trials, rbeta(size, 6 * p, 6 * (1 - p))) / trials, trials)
)

numbers <- function(x, digits = 5) paste0("[", paste(signif(x, digits), collapse = ","), "]")
shown <- seq(1, size, by = 7)
entries <- vapply(names(cases), function(name) {
  case <- cases[[name]]
  weighted <- length(case) > 2
  long$y <- if (weighted) case[[2]] else signif(case[[2]], 4)
  long$w <- if (weighted) case[[3]] else 1
  # For a quasi family gam smooths by a dispersion from the deviance; bam, like famm, by Pearson's.
  quasi <- startsWith(name, "quasi")
  fit <- (if (quasi) bam else gam)(
    y ~ s(t, bs = "ps", k = 8, m = c(2, 1)) + s(t, by = u, bs = "ps", k = 5, m = c(2, 1)) +
      ti(g, t2, bs = c("re", "ps"), k = c(8, 5), m = list(NA, c(2, 1)), mc = c(TRUE, FALSE)),
    family = case[[1]], data = long, weights = w, method = if (quasi) "fREML" else "REML"
  )
  predicted <- predict(fit, se.fit = TRUE)
  theta <- if (is.null(fit$family$getTheta)) numeric() else fit$family$getTheta(TRUE)
  sprintf(
    '"%s": {"y": %s, "eta": %s, "se": %s, "edf": %.4f, "scale": %.5f, "theta": %s, "deviance": %.4f, "null_deviance": %.4f}',
    name, numbers(long$y * long$w), numbers(predicted$fit[shown]), numbers(predicted$se.fit[shown], 4),
    sum(fit$edf), if (quasi) fit$sig2 else fit$scale, numbers(theta), fit$deviance, fit$null.deviance
  )
}, "")
writeLines(
  c("{", sprintf('"u": %s, "trials": %s,', numbers(u), numbers(trials)), paste(entries, collapse = ",\n"), "}"),
  "mgcv_families.json"
)
