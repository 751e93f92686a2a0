import ast
import os

import pytest

import sionna_hcb as hcb

from helpers import ROOT, output_of

FOLDERS = ["design", "codebook", "layers", "channel", "study", "cli"]


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_those_before_it(folder):
    banned = [f"sionna_hcb.{later}." for later in FOLDERS[FOLDERS.index(folder) + 1 :]]
    if folder in ("design", "codebook"):
        banned += ["tensorflow.", "keras.", "sionna.", "matplotlib."]
    imported = [
        f"{getattr(node, 'module', '')}.{name.name}.".lstrip(".")
        for file in (ROOT / "sionna_hcb" / folder).glob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in node.names
    ]
    assert imported and not [name for name in imported if name.startswith(tuple(banned))]


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert not [
        name for name in hcb.__all__ if f"`{name}" not in manual or not getattr(hcb, name).__doc__
    ]


@pytest.mark.parametrize(
    ("backend", "message"), [("tensorflow", "separate environment"), ("jax", "KERAS_BACKEND")]
)
def test_on_the_wrong_stack_layers_say_so_and_design_still_works(tmp_path, backend, message):
    if backend == "tensorflow":
        (info := tmp_path / "sionna-2.0.0.dist-info").mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: sionna\nVersion: 2.0.0\n")
    code = """
import sys, sionna_hcb as hcb
hcb.design_codebook(4).save("book.npz")
print(hcb.load_codebook("book.npz").num_ant, "tensorflow" in sys.modules)
for name in ("HybridPrecoder", "SalehValenzuela", "HybridLink", "load_model"):
    try:
        getattr(hcb, name)
    except ImportError as error:
        print(error)
"""
    first, *errors = output_of(
        code, cwd=tmp_path, env=os.environ | {"KERAS_BACKEND": backend}
    ).splitlines()
    assert first == "4 False" and len(errors) == 4 and all(message in line for line in errors)
