"""The posterior mode ẑ of an outcome's random effects, and the curvature there.

At ẑ let D = −diag ℓ″, (I + Lᵀ D L)⁻¹ = C Cᵀ, B = L C and E = D B.
"""

from surrogates.compiled.jit import helper
from surrogates.compiled.lanes import Lanes, absolute, load, maximum, splat, sqrt, store, total, where
from surrogates.compiled.likelihoods import run_terms
from surrogates.likelihood.scratch import Scratch, add, dot

_MOST_NEWTON_STEPS = 200


@helper
def _linearise(s: Scratch) -> Lanes:
    """The log posterior at `trial`. Fills all that depends on the mode, and `work` with Cᵀ × its gradient."""
    m, r = len(s.y), len(s.z)
    height = -0.5 * dot(s.trial, s.trial)
    for j in range(m):
        store(s.nu, j, load(s.eta, j) + dot(s.loadings[j], s.trial))
        value, rise, bend, _ = run_terms(s.parameters[j], load(s.y, j), load(s.nu, j))
        height += value
        store(s.rise, j, rise)
        store(s.depth, j, maximum(0.0 - bend, 0.0))
    # Gram–Schmidt on the columns of [L; I], in the metric diag(D, I), turns them into [B; C].
    for i in range(r):
        for k in range(r):
            store(s.c, (k, i), 1.0 if k == i else 0.0)
        for j in range(m):
            store(s.b, (j, i), load(s.loadings, (j, i)))
        for earlier in range(i):
            overlap = 0.0 - dot(s.e[:, earlier], s.b[:, i]) - dot(s.c[:, earlier], s.c[:, i])
            for k in range(r):
                add(s.c, (k, i), overlap * load(s.c, (k, earlier)))
            for j in range(m):
                add(s.b, (j, i), overlap * load(s.b, (j, earlier)))
        for j in range(m):
            store(s.e, (j, i), load(s.depth, j) * load(s.b, (j, i)))
        scale = 1.0 / sqrt(dot(s.e[:, i], s.b[:, i]) + dot(s.c[:, i], s.c[:, i]))
        for k in range(r):
            store(s.c, (k, i), scale * load(s.c, (k, i)))
        for j in range(m):
            store(s.b, (j, i), scale * load(s.b, (j, i)))
            store(s.e, (j, i), scale * load(s.e, (j, i)))
        store(s.centre, i, dot(s.c[:, i], s.trial))
        store(s.work, i, dot(s.b[:, i], s.rise) - load(s.centre, i))
    return height


@helper
def find_mode(s: Scratch) -> Lanes:
    """Newton's method from `z`, halving any step that descends. Returns the log posterior at the mode."""
    best = splat(-1e300)
    for _ in range(_MOST_NEWTON_STEPS):
        for i in range(len(s.z)):
            store(s.trial, i, load(s.z, i) + load(s.step, i))
        height = _linearise(s)
        is_better = height > best - 1e-9 * (1.0 + absolute(best))
        best = where(is_better, height, best)
        moving = where(is_better, where(dot(s.work, s.work) > 1e-3, 1.0, 0.0), 1.0)
        for i in range(len(s.z)):
            store(s.z, i, where(is_better, load(s.trial, i), load(s.z, i)))
            store(s.step, i, where(is_better, moving * dot(s.c[i], s.work), 0.5 * load(s.step, i)))
        if total(moving) == 0:
            break
    return height
