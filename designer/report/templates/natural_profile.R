# The profile likelihood of s = sqrt(c), in which c = 0 is an ordinary maximum.
loglik <- function(fit, s) c(logLik(fit)) + sum(dbinom(controls$yes, controls$of, s^2, log = TRUE))
quietly_at <- function(s) suppressMessages(suppressWarnings(fit_at(s^2)))
tried <- function(s) tryCatch(max(loglik(quietly_at(s), s), -1e10), error = function(e) -1e10)
grid <- seq(0, sqrt(highest), length.out = 7); best <- which.max(sapply(grid[2:6], tried))
s <- optimize(tried, grid[best + c(0, 2)], maximum = TRUE, tol = 1e-3)$maximum
fit <- fit_at(s^2); b <- coefficients_of(fit)
# The errors of summary(fit) take c as known. V adds what the coefficients owe to estimating it.
h <- 0.01; above <- quietly_at(s + h); below <- quietly_at(s - h)
s_variance <- h^2 / (2 * loglik(fit, s) - loglik(above, s + h) - loglik(below, s - h))
if (!(s_variance >= 0)) stop("these responses give the natural response no clear estimate")
V <- as.matrix(vcov(fit)) + s_variance * tcrossprod((coefficients_of(above) - coefficients_of(below)) / (2 * h))
natural_response <- c(estimate = s^2, se = 2 * s * sqrt(s_variance))
print(natural_response, digits = 3)
