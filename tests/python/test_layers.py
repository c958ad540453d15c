"""The table of layers in docs/architecture.md, against the imports in the source."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "src"
LAYERS = {folder.name for folder in SOURCE.iterdir() if folder.is_dir()} - {"bin", "cli"}


def files(layer):
    return [path for path in (SOURCE / layer).rglob("*.rs") if path.name != "tests.rs"]


def exported_from():
    """The layer behind each name that the crate's root offers."""
    exports = re.findall(r"^pub use (\w+)::([^;]+);", (SOURCE / "lib.rs").read_text(), re.MULTILINE)
    return {name: layer for layer, names in exports for name in re.findall(r"\w+", names)}


def used_by(layer):
    code = re.sub(r"//.*", "", "".join(path.read_text() for path in files(layer)))
    names = {name for group in re.findall(r"crate::(\{[^}]*|\w+)", code) for name in re.findall(r"\w+", group)}
    exports = exported_from()
    return {exports.get(name, name) for name in names} & LAYERS - {layer}


def test_the_table_of_layers_is_true():
    rows = re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    table = {layer: set(re.findall(r"\w+", uses)) for layer, uses in rows}
    assert table == {layer: used_by(layer) for layer in LAYERS}
    order = list(table)
    assert all(uses <= set(order[: order.index(layer)]) for layer, uses in table.items())
