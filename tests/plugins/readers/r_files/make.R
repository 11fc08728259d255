# Writes the files in this folder: Rscript make.R
Y <- matrix(1:12 / 4, 3, dimnames = list(c("a", "b", "c"), paste0("Y_", 1:4)))
Y[2, 3] <- NA
scans <- data.frame(
  id = c("007", "Zo\u00eb", NA), sex = factor(c("male", NA, "female"), c("male", "female")),
  score = c(1L, NA, 3L), flag = c(TRUE, NA, FALSE), w1 = 1:3, w2 = 4:6, w3 = 7:9
)
scans$Y <- Y
scans$X <- I(matrix(1:15, 3))
save(scans, file = "frame.RData")
saveRDS(scans, "frame.rds", version = 2, compress = "xz")

counts <- matrix(c(1:7, NA), 2, dimnames = list(NULL, c(-1.5, 0, 2, 10)))
save(counts, file = "matrix.rda")

towns <- c("North Bay", "Lakeside", "Hilltop")
weather <- list(
  daily = array(1:24, c(4, 3, 2), list(c("mon", "tue", "wed", "thu"), towns, c("heat", "rain"))),
  region = c(Northbay = "n", Lakeside = "s", Hilltop = "n"),
  height = c(Hilltop = 900, "North Bay" = 10, Lakeside = 200),
  place = matrix(1:6, 3, dimnames = list(towns, c("lat", "lon"))),
  Q = matrix(c(1, -1, 0, -1, 2, -1, 0, -1, 1), 3, dimnames = list(towns, towns))
)
save(weather, file = "list.rda", compress = "bzip2")

visits <- data.frame(id = rep(1:2, each = 2), day = as.Date("1970-01-11") + c(0, 2, 0, 5), y = 1:4 / 2)
growth <- list(size = matrix(1:8, 4), age = c(1, 1.5, 3, 8))
helper <- sum
save(visits, growth, helper, file = "several.RData")
