# Writes mgcv_bases.json: mgcv's basis functions and penalties. Run with Rscript in this folder.
suppressMessages(library(mgcv))
set.seed(1)
train <- data.frame(x = round(3 * rbeta(40, 1, 2) + 1, 4), y = round(runif(40, 0, 5), 4), z = round(rnorm(40), 4))
new <- data.frame(x = seq(0.3, 4.6, length = 16), y = round(runif(16, -1, 6), 4), z = round(rnorm(16), 4))
numbers <- function(v) paste0("[", paste(sprintf("%.12g", v), collapse = ","), "]")
rows <- function(m) paste0("[", paste(apply(as.matrix(m), 1, numbers), collapse = ","), "]")
case <- function(bs, k, m = NA, d = 1, period = NULL) {
  variables <- lapply(names(train)[1:d], as.name)
  term <- do.call(s, c(variables, list(bs = bs, k = k, m = m)))
  smooth <- smoothCon(term, train, knots = if (!is.null(period)) list(x = period), scale.penalty = FALSE)[[1]]
  options <- paste0('"k":', k, if (!anyNA(m)) paste0(',"m":', numbers(m)),
                    if (!is.null(period)) paste0(',"period":', numbers(period)))
  sprintf('{"bs":"%s","d":%d,"options":{%s},"values":%s,"penalty":%s}',
          bs, d, options, rows(PredictMat(smooth, new)), rows(smooth$S[[1]]))
}
cases <- c(
  case("ps", 5, c(2, 1)), case("ps", 8), case("ps", 6, 1), case("ps", 7, c(3, 0)), case("ps", 5, c(0, 1)),
  case("cp", 6), case("cp", 5, c(1, 1), period = c(0.5, 4)),
  case("cr", 3), case("cr", 7), case("cc", 7), case("cc", 5, period = c(0.5, 4)),
  case("tp", 8), case("tp", 6, 1), case("tp", 7, 3), case("tp", 12, d = 2), case("tp", 12, 3, d = 2),
  case("tp", 13, d = 3), case("tp", 9, 2, d = 3),
  case("bs", 8), case("bs", 7, 2), case("bs", 6, c(3, 1)), case("bs", 9, c(4, 4)), case("bs", 5, c(2, 0))
)
writeLines(sprintf('{"mgcv":"%s","train":%s,\n"new":%s,\n"cases":[\n%s\n]}', packageVersion("mgcv"),
                   rows(train), rows(new), paste(cases, collapse = ",\n")), "mgcv_bases.json")
