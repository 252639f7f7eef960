# The t and F tests that the power is for. With few blocks, z tests reject too often.
# First, each block's inverse covariance Q, and Q times the slope of the covariance in each variance.
w <- 1 / (1 / w0 + v); r <- ncol(Z)
E <- lapply(which(lower.tri(G, TRUE) & G_is_fitted), function(k) { u <- 0 * G; u[k] <- 1; pmax(u, t(u)) })
blocks <- lapply(split(seq_along(w), runs$block, drop = TRUE), function(i) {
  z <- Z[i, , drop = FALSE]; wz <- w[i] * z
  Q <- diag(w[i], length(i)) - wz %*% G %*% solve(diag(r) + crossprod(z, wz) %*% G, t(wz), tol = 0)
  list(x = X[i, , drop = FALSE], z = z, Q = Q, Qx = Q %*% X[i, , drop = FALSE], Qe = Q %*% e[i],
       QD = c(lapply(E, function(u) Q %*% z %*% u %*% t(z)), if (v_is_fitted) list(Q)))
})
total <- function(f) Reduce(`+`, lapply(blocks, f))
tr <- function(S) sum(diag(S))

# One step of REML in the variances, with no bound at 0. W is their covariance.
K <- seq_len(length(E) + v_is_fitted)
C <- chol2inv(chol(total(function(k) crossprod(k$x, k$Qx))))
D <- lapply(K, function(i) total(function(k) crossprod(k$x, k$QD[[i]] %*% k$Qx)))
pairs <- function(f) outer(K, K, Vectorize(f))
ML <- pairs(function(i, j) total(function(k) sum(k$QD[[i]] * t(k$QD[[j]]))))
REML <- ML + pairs(function(i, j) tr(C %*% D[[i]] %*% C %*% D[[j]]) -
  2 * total(function(k) tr(C %*% t(k$x) %*% k$QD[[i]] %*% (k$QD[[j]] %*% k$Qx))))
W <- 2 * chol2inv(chol(REML + 1e-10 * diag(diag(ML), length(K))))
# Maximum likelihood's own score is 0, but for a variance at its bound.
H <- total(function(k) t(k$z) %*% k$Q %*% k$z); fading <- if (is_linear) 0 else 1000
bound <- solve(diag(r) + fading * H %*% G / length(blocks), tol = 0)
in_G <- bound %*% (total(function(k) tcrossprod(crossprod(k$z, k$Qe))) - H) %*% t(bound)
in_v <- total(function(k) sum(k$Qe^2) - tr(k$Q)) / (1 + fading * mean(w) * v)^2
score <- c(vapply(E, function(u) sum(u * in_G), 0), if (v_is_fitted) in_v)
step <- W %*% (score + sapply(D, function(d) tr(C %*% d))) / 2

# Satterthwaite's df, at most the between-within count. Where df1 is 1, F is t^2.
between <- "(Intercept)" %in% colnames(Z) &
  apply(X, 2, function(x) all(x == ave(x, runs$block, FUN = function(x) x[1])))
test <- function(j) {
  q <- length(j)
  R <- lapply(D, function(d) solve(C[j, j], (C %*% d %*% C)[j, j, drop = FALSE]))
  df <- min(2 * q / abs(sum(W * pairs(function(k, l) tr(R[[k]] %*% R[[l]])))), 10000,
            if (all(between[j])) length(blocks) - sum(between))
  ratio <- max(1 + sum(step * sapply(R, tr)) / q, 0.01)
  f <- sum(b[j] * solve(V[j, j], b[j])) / q / ratio
  c(F = f, df1 = q, df2 = df, p = if (df < 0.5) NA else pf(f, q, df, lower.tail = FALSE))
}
each <- setNames(as.list(seq_along(b)), colnames(X))
joint <- split(seq_along(b), c("", attr(fixed, "term.labels"))[attr(X, "assign") + 1])
tests <- t(sapply(c(each, joint[lengths(joint) > 1]), test))
print(tests, digits = 3)
