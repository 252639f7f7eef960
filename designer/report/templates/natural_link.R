link_at <- function(c0) structure(class = "link-glm", list(
  linkfun = function(mu) plain$linkfun(pmax((mu - c0) / (1 - c0), 0.05)),  # only for the start
  linkinv = function(eta) c0 + (1 - c0) * plain$linkinv(eta),
  mu.eta = function(eta) (1 - c0) * plain$mu.eta(eta),
  valideta = function(eta) TRUE, name = paste(plain$name, "above", signif(c0, 4))))
