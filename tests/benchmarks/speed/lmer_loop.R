# Fits a mixed model at each point of the photometry curves, and prints the seconds that the loop took.
suppressMessages(library(lme4))
trials <- read.csv(commandArgs(TRUE)[1])
seconds <- system.time(for (column in grep("^photometry", names(trials))) {
  trials$y <- trials[[column]]
  suppressWarnings(suppressMessages(lmer(y ~ cs + (cs | id), trials)))
})[["elapsed"]]
cat(sprintf('{"seconds": %f}\n', seconds))
