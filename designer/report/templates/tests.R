# The t and F tests that the power is for. With few blocks, the z tests above reject too often.
# First, each block's cross-products in the linear mixed model about the fit.
X <- getME(fit, "X"); Z <- getME(fit, "mmList")[[1]]; G <- matrix(VarCorr(fit)$block, ncol(Z))
r <- seq_len(ncol(Z)); p <- ncol(Z) + seq_len(ncol(X))
nu <- predict(fit); mu <- fitted(fit); slope <- family(fit)$mu.eta(nu)
w <- weights(fit) * slope^2 / family(fit)$variance(mu)
working <- sqrt(w) * cbind(Z, X, nu - X %*% fixef(fit) + (getME(fit, "y") - mu) / slope)
blocks <- lapply(split(seq_along(w), runs$block, drop = TRUE), function(i) {
  S <- crossprod(working[i, , drop = FALSE]); top <- S[r, , drop = FALSE]
  S <- S - t(top) %*% G %*% solve(diag(length(r)) + S[r, r] %*% G, top, tol = 0)
  list(M = S[p, p], A = S[r, p, drop = FALSE], H = S[r, r, drop = FALSE], u = S[r, ncol(S)])
})
total <- function(f) Reduce(`+`, lapply(blocks, f))
tr <- function(S) sum(diag(S))

# One step of REML in the entries of G, with no bound at 0. W is their covariance.
C <- chol2inv(chol(total(function(b) b$M)))
E <- lapply(which(lower.tri(G, TRUE)), function(k) { e <- 0 * G; e[k] <- 1; pmax(e, t(e)) })
D <- lapply(E, function(e) total(function(b) t(b$A) %*% e %*% b$A))
pairs <- function(f) outer(seq_along(E), seq_along(E), Vectorize(f))
ML <- pairs(function(k, l) total(function(b) tr(b$H %*% E[[k]] %*% b$H %*% E[[l]])))
REML <- ML + pairs(function(k, l) tr(C %*% D[[k]] %*% C %*% D[[l]]) -
  2 * total(function(b) tr(b$A %*% C %*% t(b$A) %*% E[[k]] %*% b$H %*% E[[l]])))
W <- 2 * chol2inv(chol(REML + 1e-10 * diag(diag(ML), length(E))))
H <- total(function(b) b$H)
bound <- solve(diag(length(r)) + 1000 * H %*% G / length(blocks), tol = 0)
score <- bound %*% (total(function(b) tcrossprod(b$u)) - H) %*% t(bound) +
  total(function(b) b$A %*% C %*% t(b$A))
step <- W %*% sapply(E, function(e) sum(e * score)) / 2

# Satterthwaite's df, at most the between-within count. Where df1 is 1, F is t^2.
between <- "(Intercept)" %in% colnames(Z) &
  apply(X, 2, function(x) all(x == ave(x, runs$block, FUN = min)))
test <- function(j) {
  q <- length(j); b <- fixef(fit)[j]
  R <- lapply(D, function(d) solve(C[j, j], (C %*% d %*% C)[j, j, drop = FALSE]))
  df <- min(2 * q / abs(sum(W * pairs(function(k, l) tr(R[[k]] %*% R[[l]])))), 10000,
            if (all(between[j])) length(blocks) - sum(between))
  ratio <- max(1 + sum(step * sapply(R, tr)) / q, 0.01)
  f <- sum(b * solve(as.matrix(vcov(fit))[j, j], b)) / q / ratio
  c(F = f, df1 = q, df2 = df, p = if (df < 0.5) NA else pf(f, q, df, lower.tail = FALSE))
}
each <- setNames(as.list(seq_along(p)), colnames(X))
joint <- split(seq_along(p), c("", attr(terms(fit), "term.labels"))[attr(X, "assign") + 1])
tests <- t(sapply(c(each, joint[lengths(joint) > 1]), test))
print(tests, digits = 3)
