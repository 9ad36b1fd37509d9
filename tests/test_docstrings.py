"""Every public name has a docstring with an example, and every such example runs as it is shown."""

import doctest
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = ("tuner", "evaluators", "studies")
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_of_a_module_run(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted and not failed


@pytest.mark.parametrize("module", [*PACKAGES, "tuner.testing", "evaluators.testing"])
def test_each_public_function_and_class_has_an_example(module):
    imported = importlib.import_module(module)
    public = {name: getattr(imported, name) for name in imported.__all__}
    without = [name for name, own in public.items() if callable(own) and ">>> " not in own.__doc__]
    assert not without
