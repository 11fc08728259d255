# Fits one study as pffr would have mgcv fit it. Usage: Rscript mgcv.R FOLDER default|discrete FAMILY K TERM...
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
k <- as.integer(arguments[4])
terms <- arguments[-(1:4)]
numbers <- function(name) {
  path <- file.path(folder, paste0(name, ".bin"))
  readBin(path, "double", file.size(path) / 8)
}

grid <- numbers("t")
y <- numbers("Y")
curve <- rep(seq_len(length(y) / length(grid)), each = length(grid))
long <- list(y = y, t = rep(grid, length.out = length(y)), u = numbers("u")[curve], z = numbers("z")[curve],
             g = factor(numbers("g"))[curve], h = factor(numbers("h"))[curve])
if ("surface" %in% terms) {
  s <- numbers("s")
  long$LX <- matrix(numbers("weighted_X"), ncol = length(s), byrow = TRUE)[curve, ]
  long$smat <- matrix(s, length(y), length(s), byrow = TRUE)
  long$tmat <- matrix(long$t, length(y), length(s))
}

# Each term gets t under a name of its own. Otherwise mgcv 1.8 drops the columns of a random effect that it
# finds nested in the intercept, and fits another model than pffr.
long[paste0("t_", c("z", "g", "gu", "h"))] <- list(long$t)
over_t <- function(variable, basis, by = "") {
  sprintf('ti(%s, t_%s%s, bs=c("%s", "ps"), k=c(8, k), m=list(NA, c(2, 1)), mc=c(TRUE, FALSE), by=%s)',
          variable, variable, by, basis, if (by == "") "NA" else by)
}
smooths <- c(
  surface = 'te(smat, tmat, by=LX, bs="ps", k=c(5, 5), m=list(c(2, 1), c(2, 1)))',
  smooth = over_t("z", "ps"),
  linear = 's(t, by=u, bs="ps", k=k, m=c(2, 1))',
  intercepts = over_t("g", "re"),
  slopes = over_t("g", "re", "u"),
  crossed = over_t("h", "re")
)
model <- reformulate(c('s(t, bs="ps", k=20, m=c(2, 1))', smooths[terms]), "y")
family <- get(arguments[3])()

seconds <- system.time(
  fit <- if (arguments[2] == "discrete") {
    bam(model, family, long, method = "fREML", discrete = TRUE, nthreads = parallel::detectCores())
  } else if (length(y) > 1e5) {
    bam(model, family, long, method = "fREML")
  } else {
    gam(model, family, long, method = "REML")
  }
)[["elapsed"]]
writeBin(as.numeric(fit$linear.predictors), file.path(folder, "eta.bin"))
cat(sprintf('{"seconds": %f}\n', seconds))
