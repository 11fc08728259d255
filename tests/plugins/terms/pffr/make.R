# Writes fits.json: a small study, and mgcv's fits of the smooths that pffr makes of some calls.
# Run it in this folder: Rscript make.R
suppressMessages(library(mgcv))
set.seed(1)
n <- 40; points <- 20; H <- 21
t <- seq(0, 1, length.out = points); s <- seq(0, 1, length.out = H)
u <- round(rnorm(n), 3); z <- round(runif(n), 3); v <- round(runif(n), 3)
waves <- cos(pi * outer(0:7, s))
scores <- scale(matrix(rnorm(n * 8), n) %*% diag((1:8)^-0.6), scale = FALSE)
X <- round(scores %*% waves, 4); X <- sweep(X, 2, colMeans(X))
trapezoid <- c(0.5, rep(1, H - 2), 0.5) / (H - 1)
noise <- t(replicate(n, arima.sim(list(ar = 0.6), points, sd = 0.3)))
base <- outer(rep(1, n), sin(2 * pi * t)) + noise
surface <- 3 * cos(4 * outer(s, t, function(s, t) s - t / 2 + s * t))
responses <- lapply(list(
  scalar = base + outer(u, sin(3 * t)) + sin(outer(4 * z, 2 * t, "-")),
  linear = base + X %*% (trapezoid * surface),
  curved = base + (X + 0.2 * X^2) %*% (trapezoid * surface),
  past = base + X %*% (trapezoid * surface * outer(s, t, "<="))
), round, 3)
responses$gappy <- replace(round(base + outer(u, sin(3 * t)), 3), runif(n * points) < 0.2, NA)

row <- rep(seq_len(n), each = points); size <- n * points
long <- list(t = rep(t, n), u = u[row], z = z[row], v = v[row], xmat = X[row, ])
long$tz <- long$t # Under one name, mgcv would drop columns of a tensor product that s(t) spans.
long$smat <- matrix(s, size, H, byrow = TRUE); long$tmat <- matrix(long$t, size, H)
long$L <- matrix(trapezoid, size, H, byrow = TRUE); long$LX <- long$L * long$xmat
long$past <- long$xmat / (H - 1) * (long$smat <= long$tmat + 1e-9)
components <- eigen(crossprod(X %*% diag(sqrt(trapezoid))))$vectors
for (k in 1:8) long[[paste0("pc", k)]] <- (X %*% (sqrt(trapezoid) * components[, k]))[row]

along_t <- function(more = "", k = 5) sprintf('s(t, bs = "ps", k = %d, m = c(2, 1)%s)', k, more)
alpha <- along_t(k = 20); delta <- along_t(", by = u")
gamma <- function(more, bs = "ps")
  sprintf('ti(z, tz, bs = c("%s", "ps"), k = c(8, 5), mc = c(TRUE, FALSE), %s)', bs, more)
usual <- "m = list(NA, c(2, 1))"
beta <- function(more) sprintf('te(smat, tmat, bs = "ps", k = c(5, 5), m = list(c(2, 1), c(2, 1)), %s)', more)
sff <- 'te(tmat, smat, xmat, by = L, bs = "ps", m = c(2, 2, 2))'
ffpc <- function(count) along_t(sprintf(", by = pc%d, id = 1", seq_len(count)), 8)
cases <- list(
  sp_along_t = list("scalar", along_t(", sp = 300", 20), along_t(", by = u, sp = 200")),
  sp_zero = list("scalar", along_t(", sp = 0", 12), along_t(", by = u, sp = 0")),
  sp_tensor = list("scalar", alpha, delta, gamma(paste(usual, ", sp = c(20, 3)"), "tp")),
  sp_cubic = list("scalar", alpha, delta, gamma(paste(usual, ", sp = c(200, -1)"), "cr")),
  sp_constant = list("scalar", alpha, delta, 's(z, bs = "cr", sp = 5000)'),
  sp_constant_tensor = list("scalar", alpha, delta, 'te(z, v, bs = "ps", sp = c(50, 2))'),
  sp_surface = list("linear", alpha, beta("by = LX, sp = c(0.5, 2)")),
  b_splines = list("scalar", 's(t, bs = "bs", k = 12)', delta, gamma(usual, "bs")),
  polynomial = list("scalar", alpha, delta, "poly(z, 3)"),
  two_orders = list("scalar", alpha, delta, gamma("m = c(2, 1)")),
  te = list("scalar", alpha, delta, 'te(z, v, tz, bs = c("tp", "tp", "ps"), k = c(8, 8, 5), m = list(NA, NA, c(2, 1)))'),
  sff = list("curved", alpha, sff),
  ffpc = list("linear", alpha, ffpc(8)),
  truncated_ffpc = list("linear", alpha, ffpc(4)),
  limits = list("past", alpha, beta("by = past")),
  rho = list("gappy", alpha, delta)
)

numbers <- function(x) paste0("[", gsub("NA", "NaN", paste(signif(x, 7), collapse = ",")), "]")
rows <- function(m) paste0("[", paste(apply(m, 1, numbers), collapse = ","), "]")
fits <- vapply(names(cases), function(name) {
  long$y <- c(t(responses[[cases[[name]][[1]]]]))
  formula <- reformulate(unlist(cases[[name]][-1]), "y")
  if (name == "rho") { # pffr takes the observed points of a curve as neighbours, across any gap.
    seen <- as.data.frame(long[c("y", "t", "u")])[!is.na(long$y), ]
    seen$first <- !duplicated(row[!is.na(long$y)])
    fit <- bam(formula, data = seen, method = "fREML", rho = 0.6, AR.start = first)
  } else fit <- gam(formula, data = long, method = "REML")
  predicted <- lapply(predict(fit, long, se.fit = TRUE), function(x) x[seq(1, size, by = 7)])
  sprintf('"%s": {"response": "%s", "eta": %s, "se": %s, "edf": %.4f}',
          name, cases[[name]][[1]], numbers(predicted$fit), numbers(predicted$se.fit), sum(fit$edf))
}, "")
data <- c(sprintf('"%s": %s', c("u", "z", "v"), sapply(list(u, z, v), numbers)),
          sprintf('"%s": %s', c("X", names(responses)), sapply(c(list(X), responses), rows)))
writeLines(c('{"data": {', paste(data, collapse = ",\n"), '}, "fits": {', paste(fits, collapse = ",\n"), "}}"), "fits.json")
