"""The flags that several commands share."""

from typing import Annotated, Any

import typer
from rich.markup import escape
from typer.models import OptionInfo

from sionna_hcb.cli.text import parse_count


def flag(name: str, text: str, **options: Any) -> OptionInfo:
    """Return a Typer option whose help is this plain text, in which brackets are no markup."""
    return typer.Option(name, help=escape(text), **options)


def count(name: str, text: str) -> OptionInfo:
    """Return an option that takes a whole number, also in the form 1e4."""
    return flag(name, text, parser=parse_count, metavar="INTEGER")


ARRAY = "32 (a row), 4x8 (rows x columns), 4x8x2 (two polarisations)"
Out = Annotated[str, flag("--out", "The folder for the results.", metavar="FOLDER")]
Overwrite = Annotated[bool, flag("--overwrite", "Replace other results in --out.")]
Seed = Annotated[int, flag("--seed", "The same seed gives the same results.")]
Ideal = Annotated[
    str, flag("--ideal", "ps-icd, flat-top, ls-icd, ps-dft, bmw-ss, deact, amcf or nr-dft.")
]
Practical = Annotated[
    str, flag("--practical", "fs-altmin, exact-altmin, pattern-fit, omp, residual-omp or none.")
]
Chains = Annotated[int, flag("--chains", "RF chains of each sub-array.")]
Bits = Annotated[int, flag("--bits", "Resolution of the phase shifters, 1 to 10.")]
Branching = Annotated[int, flag("--branching", "Children of a beam along each axis.")]
Oversampling = Annotated[int, flag("--oversampling", "Finer narrow beams on each axis, 1 to 16.")]
Align = Annotated[
    bool | None,
    flag(
        "--align-broadside/--no-align-broadside",
        "Keep broadside inside a beam. By default, with oversampling or a sector.",
    ),
]
ChainsPerBeam = Annotated[int | None, flag("--chains-per-beam", "Of a wide beam; by default all.")]
SubConnected = Annotated[bool, flag("--sub-connected", "Each chain drives its own antennas.")]
Azimuth = Annotated[str | None, flag("--azimuth", "The station's sector, in degrees, as -60:60.")]
Zenith = Annotated[str | None, flag("--zenith", "Likewise, as 90:120; the horizon is 90.")]
