# Fit each data set with glmer. Arguments: runs.csv responses.csv fits.csv formula family link trials nodes
suppressMessages(library(lme4))
given <- commandArgs(trailingOnly = TRUE)
runs <- read.csv(given[1])
responses <- as.matrix(read.csv(given[2], header = FALSE))
is_count <- given[5] == "poisson"
trials <- as.integer(given[7])
model <- as.formula(paste(if (is_count) "y ~" else "cbind(y, trials - y) ~", given[4]))
family <- get(given[5])(given[6])
p <- ncol(model.matrix(nobars(model)[-2], runs))

fit_one <- function(y) {
  runs$y <- y
  start <- proc.time()[["elapsed"]]
  found <- tryCatch(
    suppressMessages(suppressWarnings({
      fit <- glmer(model, runs, family, nAGQ = as.integer(given[8]))
      c(fixef(fit), sqrt(diag(as.matrix(vcov(fit)))))
    })),
    error = function(e) rep(NaN, 2 * p)
  )
  c(found, proc.time()[["elapsed"]] - start)
}

invisible(fit_one(responses[1, ])) # loads what the first fit needs, outside the timings
write.table(t(apply(responses, 1, fit_one)), given[3], sep = ",", na = "nan", row.names = FALSE, col.names = FALSE)
