"""The part of the R script that fits the model and tests its terms, by the function that suits it."""

from collections.abc import Iterator
from importlib import resources

from designer.assess.power.nuisance import SIGMA2, beyond_reach, run_variance_of, treated_runs
from designer.report import r_text
from designer.study import Study
from designer.study.building import trials_name
from designer.study.design import Design
from surrogates.parameters import NATURAL_RESPONSE, RUN_SIGMA2, THETA

_NODES = 25  # of adaptive Gauss–Hermite quadrature; the most that every release of lme4 takes


class Analysis:
    """It estimates what the standard errors allow for, and pools normal effects that look alike."""

    def __init__(self, study: Study, design: Design) -> None:
        self._study, self._known, response = study, beyond_reach(study, design), study.response
        self._fixed, self._random = map(r_text.formula, study.model.r_parts())
        self._effects, self._trials = len(study.model.effects.names), trials_name(study.stated_factors)
        self._sizes = [len(treated_runs(study.model, block)) for block in design.blocks]
        self._is_linear, self._has_theta = response.link_function.is_linear, THETA.name in response.parameters
        self._has_natural = NATURAL_RESPONSE.name in response.parameters
        is_lumped = self._is_linear and bool(self._known) and self._effects == 1
        self._has_blocks = not (SIGMA2 in self._known or design.counts == (1,) or is_lumped)
        self._has_runs = RUN_SIGMA2.name in response.parameters and (
            RUN_SIGMA2.name not in self._known or not self._has_blocks
        )

    @property
    def function(self) -> str:
        """In R."""
        if self._has_theta:
            return "glmmTMB"
        return "g" * (not self._is_linear) + ("lmer" if self._has_blocks or self._has_runs else "lm")

    def lines(self) -> Iterator[str]:
        if self.function not in ("lm", "glm"):
            yield f"library({'glmmTMB' if self._has_theta else 'lme4'})"
        yield from self._remarks()
        if THETA.name in self._known:  # that parameter's name differs between releases
            yield 'dispersion <- if (packageVersion("glmmTMB") < "1.1.10") "betad" else "betadisp"'
            yield "held <- function(value) setNames(list(value), dispersion)"
        if self._has_runs:
            yield "runs$run <- factor(seq_len(nrow(runs)))"
        if self._has_natural:
            yield from self._with_natural_response()
        else:
            yield from self._call("fit <- ", self._study.response.in_r[1])
            yield "summary(fit)"
        if self.function != "glm":
            yield from ("", *self._linear_model(), "", _template("tests.R"))

    def _remarks(self) -> Iterator[str]:
        if self._is_linear and not self._has_blocks:
            yield "# These blocks cannot show a block variance apart from the residual, so this fit has none."
        elif not self._has_blocks:
            yield "# These blocks cannot show a block variance, so this fit has none. If there is one, the"
            yield "# coefficients are not those of the study, which are conditional on the block."
        elif RUN_SIGMA2.name in self._known:
            yield "# These blocks cannot show a run effect apart from the block's, so the block's holds both."
        elif self._is_linear and self._known:
            yield "# These blocks cannot show the residual apart from the random effects, so lmer may warn."
            yield "# That does no harm to the tests, which depend only on their sum."
        elif self.function == "glmer" and (self._effects > 1 or self._has_runs):
            reason = "random slopes" if self._effects > 1 else "a run effect too"
            yield f"# With {reason}, glmer has only the Laplace approximation."
        if THETA.name in self._known:
            yield (
                "# These blocks cannot show theta apart from the block variance, so it is held at the "
                "study's."
            )

    def _call(self, start: str, family: str) -> list[str]:
        response = self._study.response
        left = f"cbind(response, {self._trials} - response)" if response.is_bounded else response.in_r[0]
        right = (
            self._fixed + f" + ({self._random} | block)" * self._has_blocks + " + (1 | run)" * self._has_runs
        )
        given = "data = runs, " + f"family = {family}, " * (not self._is_linear) + "na.action = na.fail"
        opening = f"{start}{self.function}("
        arguments = filter(None, [f"{left} ~ {right}", given, self._options()])
        return (opening + f",\n{' ' * len(opening)}".join(arguments) + ")").split("\n")

    def _options(self) -> str:
        if THETA.name in self._known:
            theta = self._study.response.parameters[THETA.name]
            return f"start = held(log({theta:.10g})), map = held(factor(NA))"
        if self.function not in ("lmer", "glmer"):
            return ""
        control = 'optimizer = "bobyqa"'
        if self._effects + self._is_linear > min(self._sizes):
            control += ', check.nobs.vs.nRE = "ignore"'  # lme4 counts rows, however many trials each holds
        if self._is_linear:
            return (
                "control = lmerControl("
                + control
                + ', check.nobs.vs.nlev = "ignore"' * (max(self._sizes) == 1)
                + ")"
            )
        nodes = _NODES if self._effects * self._has_blocks + self._has_runs == 1 else 1
        return f"nAGQ = {nodes}, control = glmerControl({control})"

    def _with_natural_response(self) -> Iterator[str]:
        study = self._study
        zeros = [f"runs${r_text.name(study.region.factors[k].name)} == 0" for k in study.model.controls]
        yield "# The natural response c goes into the link."
        yield "# Controls bear on c alone."
        yield f"stopifnot(!anyNA(runs$response), !anyNA(runs${self._trials}))"
        yield f"is_control <- {' | '.join(zeros) or 'logical(nrow(runs))'}"
        yield f"controls <- list(yes = runs$response[is_control], of = runs${self._trials}[is_control])"
        yield "runs <- runs[!is_control, ]"
        yield f"plain <- make.link({study.response.link_function.in_r})"
        yield _template("natural_link.R")
        yield "fit_at <- function(c0)"
        yield from self._call("  ", "binomial(link_at(c0))")
        yield f"coefficients_of <- {'coef' if self.function == 'glm' else 'fixef'}"
        if NATURAL_RESPONSE.name in self._known:
            yield "# This design cannot show c apart from the coefficients, so it is held at the study's."
            yield f"fit <- fit_at({study.response.parameters[NATURAL_RESPONSE.name]:.10g})"
            yield "b <- coefficients_of(fit); V <- as.matrix(vcov(fit))"
        else:
            yield f"highest <- min(max(sum(runs$response) / sum(runs${self._trials}),"
            yield "                   sum(controls$yes) / max(sum(controls$of), 1)) + 0.05, 0.98)"
            yield _template("natural_profile.R")
        yield (
            "print(cbind(estimate = b, se = sqrt(diag(V)), p = 2 * pnorm(-abs(b) / sqrt(diag(V)))), digits "
            "= 3)"
        )
        if self.function != "glm":
            yield "print(VarCorr(fit))"

    def _linear_model(self) -> Iterator[str]:
        """All that `tests.R` needs of the fit."""
        part, response = "$cond" * self._has_theta, self._study.response
        yield "# The linear mixed model about the fit: its residuals e have the variance Z G Z' + 1/w0 + v."
        yield f"fixed <- terms(~ {self._fixed})"
        yield f"X <- model.matrix(fixed, runs); Z <- model.matrix(~ {self._random}, runs)"
        if not self._has_natural:
            estimates = "coef(fit)" if self.function == "lm" else f"fixef(fit){part}"
            yield f"b <- {estimates}; V <- as.matrix(vcov(fit){part})"
        yield f"G <- matrix({f'VarCorr(fit){part}$block' if self._has_blocks else 0}, ncol(Z), ncol(Z))"
        yield (
            "shift <- model.offset(model.frame(fixed, runs)); eta <- drop(X %*% b) + if (is.null(shift)) 0 "
            "else shift"
        )
        if self._is_linear:
            yield "e <- runs$response - eta; w0 <- rep(Inf, nrow(X)); v <- sigma(fit)^2"
        elif self._has_theta:
            yield 'w0 <- predict(fit, type = "response"); v <- 1 / sigma(fit)'
            yield "e <- log(w0) - eta + runs$response / w0 - 1"
        else:
            yield "nu <- predict(fit); mu <- fitted(fit); slope <- family(fit)$mu.eta(nu)"
            yield "w0 <- weights(fit) * slope^2 / family(fit)$variance(mu)"
            yield 'e <- nu - eta + (getME(fit, "y") - mu) / slope'
            yield f"v <- {'VarCorr(fit)$run[1]' if self._has_runs else 0}"
        name = run_variance_of(response)
        has_v = self._is_linear or self._has_runs or (name is not None and name not in self._known)
        flags = {"G_is_fitted": self._has_blocks, "v_is_fitted": has_v, "is_linear": self._is_linear}
        yield "; ".join(f"{key} <- {str(flag).upper()}" for key, flag in flags.items())


def _template(name: str) -> str:
    return resources.files("designer.report").joinpath("templates", name).read_text("utf-8").rstrip()
