"""Describe all that a user can depend on: the Python API, the commands, the service and their results.

The description has three parts, each by the place that it concerns. A later release may add to "offers",
drop from "requires", and widen "limits". `python surface.py` prints it for whichever blockopt is imported.
"""

import inspect
import json
import sys
import tempfile
from collections import defaultdict
from contextlib import chdir
from pathlib import Path

import click
import httpx
from click.testing import CliRunner

import blockopt
from blockopt._cli import main
from tests.processes import Service

LIMITS = ("minimum", "exclusiveMinimum", "minItems", "maximum", "exclusiveMaximum", "maxItems")
STUDY = """\
model = { formula = "x", block_size = 2 }
factors.x.range = [-1, 1]
prior = { sigma2 = 1, draws = 16, coefficients = { intercept = 0, x = { uniform = [1, 2] } } }
"""
# Later ones use what earlier ones write. ID stands for the surrogate that `train` makes.
COMMANDS = (
    "train --block-size 2 --sigma2 1 --eta-max 8",
    "design study.toml --blocks 8 --simulate 20 --runs runs.csv --profile plot.png",
    "design study.toml --surrogate ID --blocks 2 --augment runs.csv",
    "design study.toml --method gee --rho 0.3",
    "evaluate study.toml runs.csv",
    "compare study.toml --methods exact,mql",
    "predict eta.csv --surrogate ID --out q.npy",
    "predict eta.csv --method monte-carlo --sigma2 1 --standard-error --out q.npy",
    "store list",
    "store show ID",
    "store verify",
    "store copy ID other",
    "store remove ID",
)
UNSTABLE = ("settings", "provenance")  # the manual says that their keys may change
# The parts of results that the manual documents, though their classes are private.
PARTS = {
    "result.surrogate": "id trained error",
    "result.precision": "terms blocks alpha target_power sigma2_estimated",
    "result.precision.terms['x']": "coefficient standard_error power blocks_needed",
    "result.simulation": "terms experiments seed separated failed",
    "result.simulation.terms['x']": (
        "coefficient power median_estimate standard_deviation robust_deviation mean_standard_error"
    ),
    "profile.curves['x']": "values efficiencies is_independent",
    "record.domain": "response block_size sigma2 eta_max",
    "record.domain.response": "family link trials",
    "record.accuracy": "whole centre points worst_error worst_eta worst_sigma2",
    "surrogate": "record",
}


class Surface:
    def __init__(self):
        self.offers, self.requires, self.limits = defaultdict(set), {}, {}

    def add_python(self):
        self.offers["blockopt"] |= set(blockopt.__all__)
        for name in blockopt.__all__:
            value, place = getattr(blockopt, name), f"blockopt.{name}"
            if inspect.isfunction(value) or value is blockopt.Store:
                self._add_signature(f"{place}()", inspect.signature(value).parameters.values())
            if inspect.isclass(value):
                self._add_class(place, value)

    def _add_class(self, place, kind):
        for base in kind.__mro__[1:-1]:
            if base.__module__ == "builtins" or base.__name__ in blockopt.__all__:
                self.offers[place].add(f"is a {base.__name__}")
        for name in {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - set(dir(Exception)):
            if name.startswith("_"):
                continue
            if inspect.isfunction(method := getattr(kind, name, None)):
                self._add_signature(f"{place}.{name}()", [*inspect.signature(method).parameters.values()][1:])
            else:
                self.offers[place].add(name)

    def _add_signature(self, place, parameters):
        self.offers[place].add("can be called")
        self.requires[place] = [each.name for each in parameters if each.default is each.empty]
        for position, each in enumerate(parameters, 1):
            if each.kind != each.POSITIONAL_ONLY:
                self.offers[place].add(f"{each.name} by keyword")
            if each.kind != each.KEYWORD_ONLY:
                self.offers[place].add(f"{each.name} in position {position}")
            if each.default is not each.empty:
                self.offers[place].add(f"{each.name} defaults to {each.default!r}")

    def add_command(self, place, command):
        self.offers[place].add("can be run")
        self.requires[place] = []
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        for each in command.params:
            about = each.to_info_dict()
            names = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
            for name in (*names, *each.secondary_opts):
                facts = [f"accepts {choice}" for choice in about["type"].get("choices", ())]
                facts += ["is a flag" if about.get("is_flag") else "takes a value"]
                facts += ["can be repeated"] * each.multiple
                if isinstance(about["default"], str | int | float) and not about.get("is_flag"):
                    facts.append(f"defaults to {about['default']}")
                self.offers[place] |= {f"{name} {fact}" for fact in facts}
            self.requires[place] += names[:1] * each.required
        for name, inner in getattr(command, "commands", {}).items():
            self.add_command(f"{place} {name}", inner)

    def add_service(self, openapi):
        models = openapi["components"]["schemas"]
        for path, methods in openapi["paths"].items():
            for method, operation in methods.items():
                route, parameters = f"{method.upper()} {path}", operation.get("parameters", ())
                self.offers[route] |= {f"takes {each['name']} in the {each['in']}" for each in parameters}
                self.requires[route] = [each["name"] for each in parameters if each["required"]]
                for media, body in operation.get("requestBody", {}).get("content", {}).items():
                    self.offers[route].add(f"takes {media}")
                    self._add_schema(f"{route} body", "", body["schema"], models, is_request=True)
                for status, answer in operation["responses"].items():
                    for media, body in answer.get("content", {}).items():
                        self.offers[route].add(f"answers {status} with {media}")
                        if status.startswith("2"):
                            self._add_schema(f"{route} answer", "", body.get("schema", {}), models, False)

    def _add_schema(self, place, key, schema, models, is_request):
        """By the path of each key, since the names of the models are not public."""
        if "$ref" in schema:
            schema = models[schema["$ref"].rpartition("/")[2]] | schema
        facts = [f"may be {json.dumps(value)}" for value in schema.get("enum", ())]
        facts += [f"may be {json.dumps(schema['const'])}"] if "const" in schema else []
        facts += [f"may be of type {schema['type']}"] if "type" in schema and not facts else []
        if is_request:
            facts += [f"defaults to {json.dumps(schema['default'])}"] if "default" in schema else []
            self.limits |= {f"{place} {key} {name}": schema[name] for name in LIMITS if name in schema}
            if "properties" in schema:
                self.requires.setdefault(f"{place} {key}".strip(), []).extend(schema.get("required", ()))
        self.offers[place] |= {f"{key} {fact}".strip() for fact in facts}
        inner = [(key, each) for union in ("anyOf", "oneOf", "allOf") for each in schema.get(union, ())]
        inner += [(f"{key}.{name}".lstrip("."), each) for name, each in schema.get("properties", {}).items()]
        inner += [(f"{key}[]", schema.get("items")), (f"{key}.*", schema.get("additionalProperties"))]
        for inner_key, each in inner:
            if isinstance(each, dict):
                self._add_schema(place, inner_key, each, models, is_request)

    def add_results(self):
        """In the current folder, which is left with files in it."""
        Path("study.toml").write_text(STUDY, encoding="utf-8")
        Path("eta.csv").write_text("eta1,eta2\n0.5,-1.5\n", encoding="utf-8")
        training = blockopt.train(block_size=2, sigma2=1, eta_max=8, store="kept")
        result = blockopt.design("study.toml", surrogate=training.id, blocks=8, simulate=20, store="kept")
        objects = {"result": result, "profile": result.profile(), "record": training.record}
        objects["surrogate"] = blockopt.Store("kept").load(training.id)
        for part, names in PARTS.items():
            self.offers[part] |= {name for name in names.split() if hasattr(eval(part, {}, objects), name)}
        self.offers["result.run_sheet()"] |= set(result.run_sheet()[0])
        self.offers["blockopt.examples()"] |= {f"lists {name}" for name in blockopt.examples()}
        for command in COMMANDS:
            words = [training.id if word == "ID" else word for word in command.split()]
            ran = CliRunner().invoke(main, [*words, "--json"], env={"BLOCKOPT_STORE": "kept"})
            assert ran.exit_code == 0, ran.output
            self.offers[f"blockopt {command} --json"] |= set(keys_of(json.loads(ran.stdout)))


def keys_of(value, path=""):
    if isinstance(value, list):
        for each in value:
            yield from keys_of(each, f"{path}[]")
    elif isinstance(value, dict):
        for key, each in value.items():
            yield (inner := f"{path}.{key}".lstrip("."))
            yield from () if key in UNSTABLE else keys_of(each, inner)


def describe(folder):
    surface = Surface()
    surface.add_python()
    surface.add_command("blockopt", main)
    with Service(folder, folder / "served") as service, chdir(folder):
        surface.add_results()
        surface.add_service(httpx.get(f"{service.url}/openapi.json", timeout=60).json())
    return {
        "offers": {place: sorted(facts) for place, facts in surface.offers.items() if facts},
        "requires": {place: sorted(set(names)) for place, names in surface.requires.items()},
        "limits": surface.limits,
    }


def breaks(released, current):
    """A line for each thing that worked with `released`, and would not with `current`."""
    for place, facts in released["offers"].items():
        yield from (f"{place}: lost {fact}" for fact in facts if fact not in current["offers"].get(place, ()))
    for place, names in released["requires"].items():
        added = (name for name in current["requires"].get(place, ()) if name not in names)
        yield from (f"{place}: now requires {name}" for name in added)
    for place, limit in released["limits"].items():
        now = current["limits"].get(place, limit)
        if now < limit if "max" in place.split()[-1].lower() else now > limit:
            yield f"{place}: narrowed from {limit} to {now}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        json.dump(describe(Path(scratch)), sys.stdout, indent=1, ensure_ascii=False)
        print()
