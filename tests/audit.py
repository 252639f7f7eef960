"""A second opinion on the efficiency bound, for tests and benchmarks.

It has its own model matrices, sensitivity and search for peaks: scans along one setting at a time, and then
SciPy's SLSQP. Of the product it takes exact Q, which has tests of its own, and the design to audit.
"""

from dataclasses import dataclass
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy import optimize

import blockopt
from surrogates.families import response_of


class Factor(NamedTuple):
    """`place` takes 0 to 1 to a setting. `terms` gives its columns of the model, by name."""

    given: dict
    place: object
    terms: dict

    @property
    def is_continuous(self):
        return "range" in self.given


def ranged(name, low, high, square=False):
    terms = {name: lambda x: x} | ({f"{name}^2": np.square} if square else {})
    return Factor({"range": [low, high]}, lambda u: low + u * (high - low), terms)


def dose(name, high, offset):
    return Factor(
        {"range": [0, high]},
        lambda u: (offset * np.expm1(u * np.log1p(high / offset))).clip(0, high),
        {f"log({name}+{offset})": lambda x: np.log(x + offset)},
    )


def levelled(name, values):
    return Factor({"levels": list(values)}, lambda u: _pick(values, u), {name: lambda x: x})


def categorical(name, count):
    terms = {f"{name}[L{i}]": lambda x, i=i: 1.0 * (x == i) for i in range(1, count)}
    return Factor({"levels": [f"L{i}" for i in range(count)]}, lambda u: _pick(np.arange(count), u), terms)


def _pick(values, u):
    return np.take(values, (u * len(values)).astype(int), mode="clip").astype(float)


@dataclass
class Case:
    """A D-optimal study on given draws. Runs must keep `rows` · (x, 1) ≤ 0. `products` are pairs of terms."""

    factors: dict
    block_size: int
    sigma2: float
    response: dict
    beta: np.ndarray = None
    rows: tuple = ()
    products: tuple = ()

    def columns(self, x):
        own = {n: term(x[..., k]) for k, f in enumerate(self.factors.values()) for n, term in f.terms.items()}
        return (
            {"intercept": np.ones(x.shape[:-1])}
            | own
            | {f"{a}:{b}": own[a] * own[b] for a, b in self.products}
        )

    def matrix(self, x):
        return np.stack(list(self.columns(x).values()), axis=-1)

    def settings(self, unit):
        """Per-block factors take the setting of the first run."""
        columns = [
            f.place(unit[..., :1, k].repeat(unit.shape[-2], -1) if f.given.get("per_block") else unit[..., k])
            for k, f in enumerate(self.factors.values())
        ]
        return np.stack(columns, axis=-1)

    def room(self, x):
        rows = np.reshape(self.rows, (-1, x.shape[-1] + 1))
        return -(x @ rows[:, :-1].T + rows[:, -1]).reshape(*x.shape[:-2], -1)

    def study(self):
        names = list(self.columns(self.settings(np.zeros((1, len(self.factors))))))
        formula = " + ".join(dict.fromkeys(name.partition("[")[0] for name in names[1:]))
        sums = (
            " + ".join(f"{a} * {n}" for a, n in zip(r, self.factors, strict=False) if a) for r in self.rows
        )
        return {
            "model": {"formula": formula, "block_size": self.block_size, **self.response},
            "factors": {name: factor.given for name, factor in self.factors.items()},
            "prior": {"sigma2": self.sigma2, "rows": [dict(zip(names, b, strict=True)) for b in self.beta]},
            "design": {"constraints": [f"{s} <= {-r[-1]}" for s, r in zip(sums, self.rows, strict=True)]},
        }


def random_case(seed):
    """One to four factors of any kind, in natural units; often steep, and often under constraints."""
    rng, factors = np.random.default_rng(seed), {}
    for name in "abcd"[: rng.integers(1, 5)]:
        low = float(rng.choice([-1, 0, 1, 20]))
        high = low + float(rng.choice([2, 10, 100]))
        makers = [
            (ranged, low, high),
            (ranged, low, high, True),
            (dose, float(rng.choice([10, 1000])), float(rng.choice([1, 0.01, 0.0001]))),
            (levelled, np.linspace(low, high, rng.choice([3, 5, 21])).round(6)),
            (categorical, rng.integers(2, 4)),
        ]
        make, *arguments = makers[rng.choice(5, p=[0.3, 0.1, 0.25, 0.2, 0.15])]
        factors[name] = make(name, *arguments)
        factors[name].given["per_block"] = bool(name != "a" and rng.random() < 0.25)
    responses = [
        {},
        {"trials": 5},
        {"link": "probit"},
        {"link": "cloglog", "trials": 2},
        {"family": "poisson"},
    ]
    case = Case(factors, int(rng.integers(1, 5)), float(rng.choice([0, 0.3, 1, 4])), rng.choice(responses))
    x = case.settings(rng.random((500, 1, len(factors))))[:, 0]
    f, steepness = case.matrix(x), rng.choice([0.7, 2, 5]) * (0.4 if "family" in case.response else 1)
    beta = steepness * rng.normal(size=f.shape[1]) * rng.uniform(0.8, 1.2, (rng.integers(1, 4), f.shape[1]))
    beta[:, 1:] /= f[:, 1:].std(axis=0)
    beta[:, 0] = rng.normal(size=len(beta)) - beta[:, 1:] @ f[:, 1:].mean(axis=0)
    case.beta = beta
    is_numeric = np.array([not any("[" in term for term in each.terms) for each in factors.values()])
    for _ in range(rng.integers(3) * (is_numeric.sum() > 1)):
        row = (rng.normal(size=len(factors)) * is_numeric / np.ptp(x, axis=0)).round(6)
        case.rows += ((*row.tolist(), -float(np.quantile(x @ row, 0.8).round(6)) - 5e-7),)
    return case


def dear_case(seed):
    """As `random_case`, with so many trials and draws that the search will mostly use a scout."""
    case, rng = random_case(seed), np.random.default_rng(seed)
    case.block_size, case.sigma2 = max(case.block_size, 2), float(rng.choice([0.1, 0.3, 1]))
    case.response = rng.choice(
        [{"trials": 40}, {"link": "probit", "trials": 4}, {"link": "cloglog", "trials": 4}]
    )
    case.beta = case.beta[0] * rng.uniform(0.9, 1.1, (16, 1))
    return case


def highest_sensitivity(case, design, starts=40, sweeps=5, ticks=24, polished=4):
    """max d for a weighted design, given as settings and weights. Its efficiency is at least 1 / that."""
    exact, rng = response_of(**case.response).exact(1e-8), np.random.default_rng(0)
    shape = (case.block_size, len(case.factors))
    basis = np.linalg.inv(np.linalg.qr(case.matrix(design.x).reshape(-1, case.beta.shape[1]), "r"))

    def terms_and_q(x):
        f = case.matrix(x)
        q = exact.q((case.beta @ f.mT).reshape(-1, shape[0]), case.sigma2)
        return f @ basis, q.reshape(len(x), len(case.beta), shape[0], shape[0])

    f, q = terms_and_q(design.x)
    inverse = np.linalg.inv(np.tensordot(design.weights, f.mT[:, None] @ q @ f[:, None], 1))

    def sensitivity(unit):
        f, q = terms_and_q(case.settings(unit))
        return np.einsum("bdij,bdij->b", f[:, None] @ inverse @ f.mT[:, None], q) / inverse[..., 0].size

    def allowed_sensitivity(unit):
        room = case.room(case.settings(unit)).min(axis=-1, initial=0)
        return np.where(room > -1e-12, np.concatenate(list(map(sensitivity, np.array_split(unit, 8)))), room)

    unit = rng.random((starts, *shape))
    for sweep in range(sweeps):
        for run, k in np.ndindex(shape):
            width = 0.2 ** (sweep // 2)
            near = unit[:, run, k, None] + width * rng.uniform(-1, 1, (starts, ticks))
            tried = np.column_stack([unit[:, run, k], np.zeros(starts), np.ones(starts), near % 1])
            choices = unit[:, None].repeat(tried.shape[1], axis=1)
            choices[:, :, run, k] = tried
            values = allowed_sensitivity(choices.reshape(-1, *shape)).reshape(starts, -1)
            unit = choices[np.arange(starts), values.argmax(axis=1)]
    values = allowed_sensitivity(unit)
    is_free = np.broadcast_to([factor.is_continuous for factor in case.factors.values()], shape)
    best = values.max()
    for start in unit[np.argsort(-values)[: polished * is_free.any()]]:

        def block(free, start=start):
            moved = start.copy()
            moved[is_free] = free.clip(0, 1)
            return moved[None]

        found = optimize.minimize(
            lambda free: -sensitivity(block(free))[0],
            start[is_free],
            method="SLSQP",
            bounds=is_free.sum() * [(0, 1)],
            constraints=[{"type": "ineq", "fun": lambda v: case.room(case.settings(block(v)))[0] - 1e-9}]
            * bool(case.rows),
            options={"ftol": 1e-9, "maxiter": 60},
        )
        if case.room(case.settings(block(found.x))).min(initial=0) > -1e-12:
            best = max(best, -found.fun)
    return best


def audited(case, seed=0, **effort):
    """The product's result for a case, and the bound that the audit gives it."""
    result = blockopt.design(case.study(), method="exact", seed=seed, workers=1, warn=str)
    reference = result._findings.reference
    return result, min(result.efficiency / highest_sensitivity(case, reference.design, **effort), 1)


def estimated_and_exact(study):
    """The bound given to `averaged`'s design as if exact Q were out of reach, and its exact efficiency."""
    with mock.patch("designer.assess.check._LONGEST_EXACT_SECONDS", 0):
        result = blockopt.design(study, method="averaged", warn=str)
    assert result.bound_basis == "estimated"
    exact = study | {"design": study["design"] | {"method": "exact"}}
    return result.efficiency_bound, blockopt.evaluate(exact, result, warn=str).efficiency
