"""A stand-in for a fit. The store treats settings and arrays as opaque, so any will do."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from store.record import Accuracy, Labels, Trained, Validation
from surrogates.domain import Domain
from surrogates.families import response_of
from surrogates.fitted.protocol import Export

# Small real surrogates of each kind, as users may have stored them. Never write to it.
FORMAT_1 = Path(__file__).with_name("format-1.zip")
# The same for format 2, with few validation points; and what each predicted at the first two, when it was
# new.
FORMAT_2 = Path(__file__).with_name("format-2.zip")
FORMAT_2_PREDICTIONS = Path(__file__).with_name("format-2.json")
DOMAIN = Domain(response_of(), 2, (5.0, 5.0), 10.0)


@dataclass(frozen=True, eq=False)
class Toy:
    domain: Domain
    exported: Export

    def export(self):
        return self.exported

    def cost(self, block_size, sigma2):
        return self.exported.settings["cost"]


def restore(domain, export):
    if export.form != "toy":
        raise ValueError(f"its form, {export.form!r}, is unknown")
    return Toy(domain, export)


def labels(seed=0, points=6, m=2):
    random = np.random.default_rng(seed)
    return Labels(random.normal(size=(points, m)), np.full(points, 5.0), random.normal(size=(points, m, m)))


def trained(
    seed=0, domain=DOMAIN, error=1e-3, cost=1e-6, kind="spline", form="toy", arrays=None, **provenance
):
    random = np.random.default_rng(seed)
    m = domain.block_size
    arrays = {"weights": random.normal(size=(5, 3))} if arrays is None else arrays
    fresh = random.uniform(-domain.eta_max, domain.eta_max, (8, m))
    return Trained(
        fitted=Toy(domain, Export(form, {"cost": cost}, arrays)),
        kind=kind,
        labels=labels(seed, m=m),
        accuracy=Accuracy(error / 2, error, (1.5,) * m, domain.sigma2[0], 3 * error, 8),
        validation=Validation(
            fresh, random.uniform(*domain.sigma2, 8), random.random(8), error * random.random(8)
        ),
        seed=seed,
        settings={"tolerance": 0.01},
        provenance=provenance,
    )


def weights(fitted):
    return fitted.export().arrays["weights"]


def snapshot(folder):
    """Every stored file's bytes. Locks and other working files are left out."""
    paths = (path for path in folder.rglob("*") if path.is_file() and ".blockopt" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def flip(path, byte, bit=0):
    data = bytearray(path.read_bytes())
    data[byte] ^= 1 << bit
    path.write_bytes(data)
