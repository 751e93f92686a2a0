import ast
import graphlib
import os
import pydoc
import re
import tomllib

import pytest

import sionna_hcb as hcb
from sionna_hcb import _stack

from helpers import ROOT, TORCH, output_of

FOLDERS = [
    "arrays",
    "design",
    "codebook",
    "datasets",
    "plots",
    "report",
    "backend",
    "beamforming",
    "pilots",
    "search",
    "estimation",
    "channel",
    "choosers",
    "link",
    "study",
    "cli",
]
PACKAGE = ROOT / "sionna_hcb"


def imports(file):
    return [
        f"{getattr(node, 'module', '')}.{name.name}.".lstrip(".")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in node.names
    ]


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_those_before_it(folder):
    place = FOLDERS.index(folder)
    banned = [f"sionna_hcb.{later}." for later in FOLDERS[place + 1 :]]
    banned += ["tensorflow.", "keras.", "torch."] * (folder != "backend")
    banned += ["sionna."] * (place < FOLDERS.index("backend"))
    banned += ["matplotlib."] * (place < FOLDERS.index("plots"))
    imported = [name for file in (PACKAGE / folder).rglob("*.py") for name in imports(file)]
    assert imported and not [name for name in imported if name.startswith(tuple(banned))]


def test_no_files_import_each_other_in_a_circle():
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): file
        for file in PACKAGE.rglob("*.py")
    }
    used_by = {name: imports(file) for name, file in files.items()}
    uses = {
        name: {other for other in files for used in used_by[name] if used.startswith(f"{other}.")}
        for name in files
    }
    assert len(list(graphlib.TopologicalSorter(uses).static_order())) == len(files) > 50


def test_no_word_names_two_classes():
    files = [file for file in PACKAGE.rglob("*.py") if not file.name.startswith("torch_")]
    trees = [ast.parse(file.read_text(encoding="utf-8")) for file in files]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert len(names) > 100 and not [name for name in names if names.count(name) > 1]


def test_both_frameworks_define_the_same_operations():
    def defined(name):
        body = ast.parse((PACKAGE / "backend" / name).read_text(encoding="utf-8")).body
        names = {node.name for node in body if hasattr(node, "name")}
        for node in body:
            if isinstance(node, ast.Assign | ast.AnnAssign):
                names |= {
                    n.id for n in ast.walk(node) if type(n) is ast.Name and type(n.ctx) is ast.Store
                }
        return {name for name in names if name[0] != "_"}

    assert defined("tf_ops.py") == defined("torch_ops.py") >= {"matmul", "zeros"}


def test_every_public_name_loads_and_is_in_the_reference():
    pages = [page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference/*.md")]
    listed = re.findall(r":: sionna_hcb\.(\w+)$", "\n".join(pages), re.MULTILINE)
    assert sorted(listed) == sorted(hcb.__all__)
    assert all(getattr(hcb, name).__doc__ for name in listed)


def test_both_distributions_have_one_version():
    project = tomllib.loads((ROOT / "packaging/torch/pyproject.toml").read_text())["project"]
    assert project["version"] == hcb.__version__


@pytest.mark.parametrize(
    ("present", "expected"),
    [
        ({"sionna": "1.2.2", "sionna-hcb": "0.2"}, "tensorflow"),
        ({"sionna-no-rt": "2.2.0", "sionna-hcb-torch": "0.2"}, "torch"),
        ({"sionna": "2.0.0"}, "torch"),
        ({"sionna-hcb": "0.2"}, "no Sionna"),
        ({"sionna": "0.19.2"}, "sionna 0.19.2"),
        ({"sionna": "1.2.2", "sionna-no-rt": "2.2.0"}, "sionna 1.2.2 and sionna-no-rt 2.2.0"),
        ({"sionna": "2.2.0", "sionna-hcb": "0.2"}, "do not go together"),
        ({"sionna": "2.2.0", "sionna-hcb": "0.2", "sionna-hcb-torch": "0.2"}, "not go together"),
    ],
)
def test_the_framework_follows_from_what_is_installed(present, expected, monkeypatch):
    monkeypatch.setattr(
        _stack, "installed", lambda *names: {n: present[n] for n in names if n in present}
    )
    if expected in ("tensorflow", "torch"):
        assert _stack.framework() == expected
    else:
        with pytest.raises(ImportError, match=f"{expected}.*packaging/torch"):
            _stack.framework()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["mixed", "broken", *([] if TORCH else ["KERAS_BACKEND"])])
def test_on_the_wrong_stack_layers_say_so_and_design_still_works(tmp_path, fault):
    if fault == "mixed":
        version = "1.2.0" if TORCH else "2.2.0"
        (info := tmp_path / f"sionna_no_rt-{version}.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: sionna-no-rt\nVersion: {version}\n")
    if fault == "broken":
        (tmp_path / f"{_stack.framework()}.py").write_text("raise ImportError('broken')")
    code = """
import sys, sionna_hcb as hcb
hcb.design_codebook(4).save("book.npz")
print(hcb.load_codebook("book.npz").num_ant, "sionna" in sys.modules)
for name in ("HybridPrecoder", "SalehValenzuela", "HybridLink", "svd_weights"):
    try:
        getattr(hcb, name)
    except ImportError as error:
        print(error)
"""
    env = os.environ | {"KERAS_BACKEND": "jax" if fault == "KERAS_BACKEND" else "tensorflow"}
    first, *errors = output_of(code, cwd=tmp_path, env=env).splitlines()
    message = "do not go together" if fault == "mixed" else fault
    assert first == "4 False" and len(errors) == 4 and all(message in line for line in errors)


def test_help_reaches_what_an_extension_needs():
    for owner, words in {hcb.BeamSearch: ["Pilots", "BeamTable"], hcb.Codebook: ["Level"]}.items():
        for word in words:
            assert f"{owner.__name__}.{word}" in owner.__doc__
            assert "Attributes:" in pydoc.render_doc(getattr(owner, word))


def test_a_warning_points_at_the_users_line():
    with pytest.warns(UserWarning, match="mirror image") as caught:
        hcb.Study(4, 1, num_bits=1).describe()
    with pytest.warns(UserWarning, match="only its signs count") as from_a_layer:
        hcb.HybridPrecoder()([[1]], f_rf=[[0.3], [2.0]])
    assert caught[0].filename == from_a_layer[0].filename == __file__
