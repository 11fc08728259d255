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

age <- c(1, 1.5, 2, 4)
named <- function(rows, columns) matrix(seq_len(length(rows) * length(columns)), length(rows), dimnames = list(rows, columns))
growth <- list(boys = named(age, paste0("b", 1:5)), girls = named(age, paste0("g", 1:3)), age = age)
gait <- array(1:24, c(4, 3, 2), list(age / 10, paste0("boy", 1:3), c("hip", "knee")))
series <- ts(matrix(1:12, 4), start = 0, frequency = 2)
repeated <- named(c("1", "1.1", "2", "2.1"), paste0("Y_", 1:3))
stations <- list(df = data.frame(altitude = c(5, 1)), temp = structure(list(data = matrix(1:8, 2), argvals = age), class = "fdata"))
tidy <- data.frame(id = 1:3, last = structure(c(1, -Inf, 2), class = "Date"))
tidy$even <- structure(list(1:4, NULL, 5:8), arg = list(age), evaluator = sum, class = c("tfd_reg", "tfd", "tf"))
tidy$own <- structure(lapply(1:3, function(i) list(arg = c(0, i), value = c(i, 9))), class = c("tfd_irreg", "tfd", "tf"))
tidy$cells <- list(a = 1:4, b = 2:5, c = 3:6)
basis <- list(u = 1:3, smooth = structure(list(coefs = matrix(1:12, 4)), class = "fd"))
cgm <- data.frame(id = 1, time = as.POSIXct("2024-01-10 22:00", "America/New_York") + 3600 * 0:3, glucose = c(9, 8, 6, 7))
save(growth, gait, series, repeated, stations, tidy, basis, cgm, file = "layouts.RData")
fit <- lm(y ~ id, visits)
save(fit, visits, file = "with_model.RData")

# Time series of zoo and xts, which need neither package to be written, and times with a unit.
levels <- matrix(c(1, 4, 2, 8, 5, 7, 3, 9), 4, dimnames = list(NULL, c("ann", "bob")))
series <- list(
  zoo = structure(levels, index = c(0, 5, 10, 20), class = "zoo"),
  xts = structure(levels, index = 86400 * c(0, 5, 10, 20), class = c("xts", "zoo")),
  long = data.frame(id = rep(1:2, each = 4), Y = c(levels))
)
series$long$time <- as.difftime(rep(c(0, 5, 10, 20), 2), units = "mins")
saveRDS(series, "series.rds")

# Classes whose bare numbers mislead: the periods of lubridate, and the labelled codes of haven.
periods <- data.frame(id = rep(1:2, each = 3), Y = c(1, 4, 2, 8, 5, 7))
periods$time <- lubridate::hms(rep(c("8:00:00", "8:30:18", "9:45:36"), 2))
periods$wait <- lubridate::period(month = rep(0:1, each = 3), day = 2, second = 9)
periods$seconds <- lubridate::period_to_seconds(periods$wait)
sites <- data.frame(site = haven::labelled(c(1, 3, 2), c(Oslo = 1, Rome = 2, Bern = 3)))
sites$pain <- haven::labelled(c(0, 4, 10), c(none = 0, worst = 10))
saveRDS(list(periods = periods, sites = sites), "classes.rds")
