import ast
import inspect
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import elephant_spikising as es

ROOT = Path(es.__file__).parent
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")
}
# What each of the lower layers may import, besides itself and the foundations.
BELOW = {
    "model": set(),
    "synapses": {"model"},
    "recording": {"model", "synapses"},
    "parameters": {"model"},
}


def imports(module, at_load=False):
    """The absolute names that a module imports, anywhere or only at its top level."""
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    package = ".".join([ROOT.name, *module.split(".")[:-1]])
    for node in tree.body if at_load else ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def own(names):
    """The package's modules among these names."""
    for name in names:
        parts = name.split(".")
        if parts[0] == ROOT.name:
            options = parts[1:], parts[1:-1], [*parts[1:-1], "__init__"]
            yield from [each for each in map(".".join, options) if each in FILES][:1]


def layer(module):
    return module.split(".")[0]


def is_foundation(name):
    return name == "findings" or (name.startswith("_") and not name.startswith("__"))


def test_lower_layers_import_only_what_lies_below_them():
    for module in FILES:
        if layer(module) in BELOW or is_foundation(layer(module)):
            used = {layer(each) for each in own(imports(module))} - {layer(module)}
            assert {x for x in used if not is_foundation(x)} <= BELOW.get(layer(module), set()), (
                module
            )


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(own(imports(module, at_load=True))) for module in FILES}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("model.latent") < order.index("inference")


def test_units_and_neo_stop_at_the_boundary():
    for module in FILES:
        if layer(module) in ("model", "synapses"):
            assert not {"neo", "quantities", "pandas"} & set(map(layer, imports(module))), module


def test_a_fit_imports_no_extra_and_the_package_alone_nothing_heavy():
    script = (
        "import sys, elephant_spikising as es\n"
        "print(sorted({'numba', 'neo', 'pandas'} & set(sys.modules)))\n"
        "es.fit_spikising, es.load_connectivity, es.read_spiketrains\n"
        "print(sorted({'matplotlib', 'networkx', 'sklearn', 'brian2', 'pynwb'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"[]", b"[]"]


@pytest.mark.parametrize("name", sorted(set(es.__all__) - {"__version__"}))
def test_public_names_are_documented_and_their_options_keyword_only(name):
    value = getattr(es, name)
    assert value.__doc__
    if inspect.isfunction(value):
        for option in inspect.signature(value).parameters.values():
            optional = option.default is not option.empty and option.name != "ids"
            assert not optional or option.kind is option.KEYWORD_ONLY
