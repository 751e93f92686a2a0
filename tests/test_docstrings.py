"""Each public name has an example, and explains each of its arguments."""

import inspect
import re

import pytest

import sionna_hcb as hcb


def explained(docstring):
    """The names that the `Args:` and `Attributes:` sections of a docstring explain."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:    .*\n?|\n)+)", docstring, re.M)
    entries = re.findall(r"^    ([\w*, ]+):", "".join(sections), re.M)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def arguments(thing):
    return set(inspect.signature(thing).parameters) - {"self", "cls"}


def methods(kind):
    """The public methods of a class that this package wrote."""
    for name, method in inspect.getmembers(kind, inspect.isroutine):
        is_ours = (getattr(method, "__module__", None) or "").startswith("sionna_hcb")
        is_of_backend = is_ours and method.__module__.startswith("sionna_hcb.backend")
        if is_ours and not is_of_backend and (name == "__call__" or not name.startswith("_")):
            yield name, method


@pytest.mark.parametrize("name", hcb.__all__)
def test_a_public_name_has_an_example(name):
    assert ">>> " in getattr(hcb, name).__doc__


@pytest.mark.parametrize("name", hcb.__all__)
def test_a_public_name_explains_each_argument(name):
    thing = getattr(hcb, name)
    docstring = inspect.getdoc(thing)
    assert not arguments(thing) - explained(docstring)
    assert not re.search(r"\b(as for|as in|those of) `", docstring, re.I)


@pytest.mark.parametrize("name", [n for n in hcb.__all__ if inspect.isclass(getattr(hcb, n))])
def test_a_public_method_explains_each_argument(name):
    unexplained = {}
    for method_name, method in methods(getattr(hcb, name)):
        docstring = inspect.getdoc(method) or ""
        missing = arguments(method) - explained(docstring)
        if missing or not docstring:
            unexplained[method_name] = missing
    assert not unexplained
