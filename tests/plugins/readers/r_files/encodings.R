# Writes objects in R's many encodings, each with what R itself says that its values are.
# Rscript encodings.R [FOLDER [COUNT]], where COUNT is the number of random vectors and matrices of each kind.
suppressMessages(library(Matrix))
arguments <- commandArgs(TRUE)
folder <- if (length(arguments) > 0) arguments[1] else "."
count <- if (length(arguments) > 1) as.integer(arguments[2]) else 1
set.seed(1)

gaps <- function(x) replace(x, sample(length(x), 1), NA)
doubles <- function() gaps(signif(rnorm(12) * 10^sample(-18:18, 12, TRUE), sample(1:17, 12, TRUE)))
with_penalty <- function(penalty, x) {
  old <- options(scipen = penalty)
  on.exit(options(old))
  as.character(x)
}
integer64 <- function(high, low) {
  bytes <- writeBin(as.integer(rbind(low, high)), raw(), endian = "little")
  structure(readBin(bytes, "double", length(low), endian = "little"), class = "integer64")
}
square <- function() rsparsematrix(4, 4, 0.6)
zones <- c("America/New_York", "Asia/Kolkata", "Europe/Oslo", "Australia/Lord_Howe", "UTC")
makers <- list(
  rising = function() sample(-9:0, 1):sample(1:9, 1),
  falling = function() sample(3:9, 1):sample(-9:0, 1),
  real_sequence = function() as.numeric(sample(3:9, 1):-2),
  huge_sequence = function() 3000000004:3000000000,
  sorted = function() sort(rnorm(5)),
  sorted_text = function() sort(sample(letters, 4)),
  integer_text = function() as.character(gaps(c(sample(1e6, 4), 100000L, -20000000L))),
  sequence_text = function() as.character(99998:100001),
  double_text = function() as.character(doubles()),
  special_text = function() as.character(c(0.1 + 0.2, 1 / 3, 1e5, 123456, 1e15, 1e-4, 0, -0, NaN, Inf, -Inf, NA)),
  penalised_text = function() with_penalty(sample(-3:8, 1), doubles()),
  doubles = function() c(doubles(), Inf, NaN),
  integers = function() gaps(sample(.Machine$integer.max, 4)),
  logicals = function() gaps(runif(5) < 0.5),
  factor = function() factor(gaps(sample(1:3, 6, TRUE)), 3:1),
  missing_level = function() addNA(factor(gaps(sample(letters, 4)))),
  text = function() c("Zo\u00eb", iconv("\u00e9t\u00e9", "UTF-8", "latin1"), "\u7ec4", "", "a b\t\"?\\", "NA", NA),
  dates = function() gaps(as.Date("2000-01-01") + sample(-4e4:2e6, 5)),
  integer_dates = function() structure(sample(2e4, 3), class = c("IDate", "Date")),
  stamps = function() gaps(.POSIXct(round(runif(5, 0, 2e9)), sample(zones, 1))),
  fields = function() as.POSIXlt(gaps(.POSIXct(round(runif(5, 0, 2e9)), sample(zones, 1)))),
  general = function() rsparsematrix(3, 5, 0.5),
  by_rows = function() as(rsparsematrix(3, 5, 0.5), "RsparseMatrix"),
  triplets = function() sparseMatrix(sample(3, 8, TRUE), sample(3, 8, TRUE), x = 1:8, repr = "T"),
  pattern = function() sparseMatrix(sample(4, 6, TRUE), sample(4, 6, TRUE)),
  pattern_triplets = function() sparseMatrix(sample(2, 6, TRUE), sample(2, 6, TRUE), repr = "T"),
  logical_sparse = function() square() > 0,
  symmetric = function() forceSymmetric(square(), sample(c("U", "L"), 1)),
  symmetric_pattern = function() as(forceSymmetric(square(), "L"), "nMatrix"),
  symmetric_triplets = function() as(forceSymmetric(square()), "TsparseMatrix"),
  triangular = function() tril(square()),
  unit_triangular = function() diagN2U(triu(square(), 1) + Diagonal(4)),
  diagonal = function() Diagonal(x = rnorm(3)),
  identity = function() Diagonal(3),
  permutation = function() as(sample(4), "pMatrix"),
  dense = function() Matrix(rnorm(6), 2),
  dense_symmetric = function() forceSymmetric(Matrix(rnorm(9), 3), "L"),
  packed = function() pack(forceSymmetric(Matrix(rnorm(9), 3), sample(c("U", "L"), 1))),
  packed_triangular = function() pack(tril(Matrix(rnorm(9), 3))),
  positive = function() crossprod(Matrix(rnorm(12), 4)),
  compact_matrix = function() structure(6:1, dim = 2:3)
)
objects <- list()
for (name in names(makers)) for (i in seq_len(count)) objects[[paste0(name, "_", i)]] <- makers[[name]]()
objects$long_integers <- integer64(c(0, -1, 2^30, -1, NA), c(5, -1, 1, -1955, 0))

# Models and functions come first, so that everything else is reached only by parsing them.
cars <- datasets::cars[1:8, ]
closure <- (function(p, unused, ...) compiler::cmpfun(function(x) for (i in x) if (i) p <- p + sum(i)))(1, , 2)
deep <- as.formula(paste("y ~", paste0("x", 1:1200, collapse = " + ")))
others <- list(
  fit = glm(dist ~ speed, data = cars), closure = closure, deep = deep, raw = as.raw(1:3), complex = 1i,
  place = new.env(), package = as.environment("package:stats"), base = .BaseNamespaceEnv, primitive = `if`,
  call = expression(a + 1), pointer = new("externalptr")
)
workspace <- list2env(c(others, objects))
names <- c(names(others), names(objects))
# Saving must come first, as using a compact vector expands it.
suppressWarnings({
  save(list = names, envir = workspace, file = file.path(folder, "encodings.RData"), compress = "xz")
  save(list = names, envir = workspace, file = file.path(folder, "encodings_ascii.RData"), ascii = NA, compress = "xz")
  save(list = names, envir = workspace, file = file.path(folder, "encodings_2.RData"), version = 2, compress = "xz")
})

spelled <- function(x) {
  if (inherits(x, "integer64")) return(c("5", "-1", "4611686018427387905", "-1955", NA))
  if (inherits(x, c("Date", "POSIXt"))) return(format(x, "%Y-%m-%d %H:%M:%S"))
  if (is.character(x) || is.factor(x)) return(enc2utf8(as.character(x)))
  x <- as.numeric(t(as.matrix(x)))
  ifelse(is.na(x), NA, sprintf("%.17g", x))
}
as_json <- function(x) paste0("[", paste(ifelse(is.na(x), "null", encodeString(x, quote = '"')), collapse = ", "), "]")
lines <- sprintf('"%s": %s', names(objects), vapply(objects, function(x) as_json(spelled(x)), ""))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), file.path(folder, "encodings.json"), useBytes = TRUE)
