"""Look-up among 1,000 stored surrogates, and loading one, against doing without the index and the checks."""

import json
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import zarr

from benchmarks.common import best_seconds, duration, print_table
from store import Store, entry
from store.record import Trained, domain_from_dict
from surrogates.domain import Domain
from surrogates.families import response_of
from surrogates.fitted import restore
from surrogates.runtime import Runtime
from training import ensure_surrogate

COUNT = 1000


def fill(root: Path, source: Store, id: str) -> Domain:
    """Store one fit under 1,000 values of σ², and return a domain that just one of them covers."""
    record, export = source.record(id), source.load(id).export()
    labels, validation = source.labels(id), source.validation(id)
    for number in range(COUNT):
        domain = replace(record.domain, sigma2=(number / 100, number / 100))
        fitted = restore(domain, export)
        trained = Trained(
            fitted, record.kind, labels, record.accuracy, validation, 0, record.settings, record.provenance
        )
        name, files = entry.encode(trained)
        for path, data in files.items():  # `publish` would flush each file to disk
            target = root / "surrogates" / name / path
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(data)
    Store(root).publish(trained)  # writes the index
    return domain


def scan_json(root: Path, domain: Domain) -> list[str]:
    found = []
    for folder in (root / "surrogates").iterdir():
        if folder.suffix != ".json":
            attributes = json.loads((folder / "zarr.json").read_bytes())["attributes"]
            if domain_from_dict(attributes["domain"]).covers(domain):
                found.append(folder.name)
    return found


def scan_zarr(root: Path, domain: Domain) -> list[str]:
    groups = zarr.open_group(root / "surrogates", mode="r").groups()
    return [id for id, group in groups if domain_from_dict(group.attrs.asdict()["domain"]).covers(domain)]


def table(title: str, times: dict[str, float]) -> None:
    ours = next(iter(times.values()))
    rows = ((name, duration(time), f"{time / ours:.2f}×") for name, time in times.items())
    print_table(("work", "time", "ratio to the first row"), rows, title)


def look_up(folder: Path) -> None:
    source, root = Store(folder / "source"), folder / "full"
    small, _ = ensure_surrogate(Domain(response_of(), 1, (5.0, 5.0), 20.0), source, Runtime(), kind="spline")
    domain = fill(root, source, small.id)
    found = Store(root).find(domain, 1.0)
    assert found is not None
    assert [found.id] == scan_json(root, domain) == scan_zarr(root, domain)
    times = {
        "`find`, with the chosen fit checked and loaded": best_seconds(lambda: Store(root).find(domain, 1.0)),
        "`json` on each surrogate's metadata, unchecked": best_seconds(lambda: scan_json(root, domain)),
        "Zarr on each surrogate's metadata, unchecked": best_seconds(lambda: scan_zarr(root, domain), 1),
    }
    table(f"Look-up among {COUNT:,} surrogates", times)


def loading(folder: Path) -> None:
    store = Store(folder / "one")
    domain = Domain(response_of(), 4, (5.0, 5.0), 20.0)
    record, _ = ensure_surrogate(domain, store, Runtime(), kind="spline", tolerance=2e-4)
    export = store.load(record.id).export()
    for name, array in export.arrays.items():
        np.save(folder / f"{name}.npy", array)

    def read_with(read: Callable[[str], np.ndarray]) -> float:
        return best_seconds(
            lambda: restore(domain, replace(export, arrays={n: read(n) for n in export.arrays}))
        )

    fit = folder / "one/surrogates" / record.id / "fit"
    times = {
        "`load`, checked": best_seconds(lambda: store.load(record.id)),
        "`numpy.load` of the same arrays, unchecked": read_with(lambda name: np.load(folder / f"{name}.npy")),
        "Zarr, once imported": read_with(lambda name: np.asarray(zarr.open_array(fit / name, mode="r"))),
    }
    times["`load`, and the first Q, which lays out its table"] = best_seconds(
        lambda: store.load(record.id).q(np.zeros((1, 4)), 5)
    )
    table(f"Loading a spline of {sum(array.nbytes for array in export.arrays.values()) / 1e6:.1f} MB", times)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        look_up(Path(folder))
        loading(Path(folder))


if __name__ == "__main__":
    main()
