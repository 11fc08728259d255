# Simulates data.csv, and records in fits.json what lme4 1.1 and mgcv 1.8 make of it. Run it in this folder.
suppressMessages({ library(lme4); library(mgcv) })
set.seed(7)
n <- 360
d <- data.frame(g = sample(24, n, TRUE), item = sample(10, n, TRUE), part = sample(3, n, TRUE),
                x = rnorm(n, 2), z = runif(n), f = sample(c("a", "b", "c"), n, TRUE))
u <- matrix(rnorm(24 * 5), 24)[d$g, ]
s <- seq(0, 1, length.out = 21)
X <- round(matrix(rnorm(n * 9), n) %*% cos(pi * outer(0:8, s)), 3)
d$y <- with(d, 1 + x + u[, 1] + (0.5 * u[, 1] + 0.6 * u[, 2]) * x + u[, 3] * (f == "b") + u[, 4] * (f == "c") +
  rnorm(10)[item] + 0.4 * rnorm(10)[item] * x + 0.7 * rnorm(72)[3 * g - part + 1] + rnorm(n, sd = 0.8))
d$flat <- with(d, x + u[, 1] * (1 + 0.5 * x) + rnorm(n))
d$wavy <- with(d, u[, 1] + u[, 2] * (z - 0.5) + u[, 3] * sin(2 * pi * z) + sin(4 * z) + rnorm(n, sd = 0.3))
d$peak <- with(d, z + 2 * exp(-((z - 0.3) / 0.03)^2) + rnorm(n, sd = 0.2))
d$sum <- drop(X %*% sin(4 * s)) / 20 + u[, 1] + rnorm(n, sd = 0.3)
numbers <- sapply(d, is.double)
d[numbers] <- round(d[numbers], 4)
write.csv(cbind(d, setNames(data.frame(X), paste0("X_", 1:21))), "data.csv", row.names = FALSE, quote = FALSE)
d[c("g", "item", "part")] <- lapply(d[c("g", "item", "part")], factor)

json <- function(x) paste0("[", paste(signif(x, 8), collapse = ", "), "]")
record <- function(name, ...) {
  values <- list(...)
  sprintf(' "%s": {\n%s\n }', name, paste0('  "', names(values), '": ', sapply(values, json), collapse = ",\n"))
}
control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")
mixed <- function(formula, name = formula, ...) {
  m <- lmer(as.formula(formula), d, control = control, ...)
  v <- as.data.frame(VarCorr(m))
  record(name, beta = fixef(m), se = sqrt(diag(as.matrix(vcov(m)))), sd = sort(v$sdcor[is.na(v$var2)]),
         cor = sort(v$sdcor[!is.na(v$var2)]), reml = -2 * c(logLik(m)), singular = +isSingular(m, 1e-3), fitted = fitted(m)[1:40])
}
additive <- function(name, formula, data = d, change = identity) {
  setup <- change(suppressWarnings(gam(formula, data = data, fit = FALSE)))
  m <- gam(G = setup, method = "REML")
  rows <- setup$X[1:60, ]
  record(name, edf = sum(m$edf), sigma2 = m$sig2, fitted = fitted(m)[1:60], se = sqrt(rowSums(rows %*% m$Vp * rows)))
}
# Each level's two unpenalised functions are some rotation of the constant and the centred line. This undoes it.
unrotated <- function(setup) {
  last <- setup$smooth[[2]]$first.para - 1 + 6 * (1:24)
  setup$X[, last - 1] <- model.matrix(~ g - 1, d)
  setup$X[, last] <- model.matrix(~ g - 1, d) * (d$z - mean(d$z))
  setup
}
simpson <- c(1, rep(c(4, 2), 9), 4, 1) / 60
integral <- c(d, list(S = outer(rep(1, n), s), L = sweep(scale(X, scale = FALSE), 2, simpson, "*")))
records <- c(
  sapply(c("y ~ x + (1 | g)", "y ~ x + (x | g)", "y ~ x + (x || g)", "y ~ x + (0 + x | g)", "y ~ x + (1 | g/part)",
           "y ~ x + f + (f | g)", "y ~ x + (0 + f | g)", "y ~ x + f + (x + f | g)", "y ~ x + (x | g) + (x | item)",
           "y ~ x + (x | g/part)", "flat ~ x + (x | g)", "flat ~ x + (x + z | g) + (1 | item)",
           "y ~ poly(x, 2) + (poly(x, 2) | g)"), mixed),
  mixed("y ~ x + (x | g)", "ML", REML = FALSE),
  additive("fs", wavy ~ s(z) + s(z, g, bs = "fs", k = 6)),
  additive("fs unrotated", wavy ~ s(z) + s(z, g, bs = "fs", k = 6), change = unrotated),
  additive("ad", peak ~ s(z, bs = "ad")),
  additive("ff", sum ~ s(S, by = L, bs = "ps", k = 8, m = c(2, 1)) + s(g, bs = "re"), integral)
)
writeLines(c("{", paste(records, collapse = ",\n"), "}"), "fits.json")
