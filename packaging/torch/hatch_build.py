"""Ships the package from the root of the repository, or from beside this file in an sdist."""

from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class SharedPackage(BuildHookInterface):
    def initialize(self, version, build_data):
        here = Path(self.root)
        root = here if (here / "sionna_hcb").is_dir() else here.parents[1]
        if version != "editable":
            build_data["force_include"][str(root / "sionna_hcb")] = "sionna_hcb"
        if version != "editable" and self.target_name == "wheel":
            build_data["force_include"][str(here / "tensor.pyi")] = "sionna_hcb/backend/tensor.pyi"
