"""Imports run one way, in the order that docs/architecture.md lists."""

import re

from tests.support import ROOT

BASE = ["_version", "_errors", "_constants", "_arrays", "_limits", "_progress", "_collector"]


def test_no_module_imports_from_a_later_folder():
    rows = re.findall(
        r"^\| (`_.*?) \|", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE
    )
    order = BASE + re.findall(r"`(\w+)`", " ".join(rows))
    backwards = []
    for path in (ROOT / "gpumci").rglob("*.py"):
        own = path.relative_to(ROOT / "gpumci").parts[0].removesuffix(".py")
        if not own.startswith("__"):
            imported = re.findall(r"from gpumci(?:\.| import )(_[a-z]+)", path.read_text())
            backwards += [
                (path.name, name) for name in imported if order.index(name) > order.index(own)
            ]
    assert not backwards
