"""The command `study`: a flag for each declared setting, and its table."""

import inspect
import math
import os
from collections.abc import Callable
from typing import Annotated, Any

from sionna_hcb import _checks
from sionna_hcb._files import resolve
from sionna_hcb.cli.flags import flag
from sionna_hcb.cli.table import print_results
from sionna_hcb.cli.text import parse_count, parse_distance, parse_rate, parse_sector, parse_snrs
from sionna_hcb.study.settings import kinds
from sionna_hcb.study.settings.declaration import Setting
from sionna_hcb.study.settings.table import DESIGN, SETTINGS, Settings

RUN = {"rich_help_panel": SETTINGS["seed"].group}
CLUSTER = "A number of local Dask workers, or a scheduler's address."
OUT = "The folder for the results, or a .pdf, .svg or .png for the figure alone."

# For each kind of value: how one is typed, and what the help calls it. Any other is text.
TYPED: dict[type, tuple[Callable[[str], Any], str]] = {
    kinds.Whole: (parse_count, "INTEGER"),
    kinds.Real: (parse_rate, "NUMBER"),
    kinds.Distance: (parse_distance, "RANGE"),
    kinds.Snr: (float, "NUMBER"),
    kinds.Angle: (lambda text: math.radians(float(text)), "NUMBER"),
}
FORMS = {
    "INTEGER": "a whole number",
    "NUMBER": "a number",
    "RANGE": "metres, as 10 or 3:30",
    "TEXT": "a value",
}


def study(
    cluster: Annotated[str | None, flag("--cluster", CLUSTER, metavar="TEXT", **RUN)] = None,
    out: Annotated[str, flag("--out", OUT, metavar="PATH", **RUN)] = "results/study",
    overwrite: Annotated[
        bool, flag("--overwrite", "Replace other results in --out.", **RUN)
    ] = False,
    **typed: Any,
) -> None:
    """Measure beam-training success, gain, rate, BER and BLER against SNR.

    A comma list sweeps a setting, as --tx 16,32,64 or --bits 2,3,6.
    """
    from sionna_hcb.report.results import FILES, is_figure
    from sionna_hcb.study.runner import run_study
    from sionna_hcb.study.study import Study, best_searches
    from sionna_hcb.study.sweep import checked_sweep

    given: dict[str, Any] = {}
    sweep: dict[str, Any] = {}
    for name, text in typed.items():
        if text is not None and (values := _values(SETTINGS[name], text)):
            if len(values) == 1:
                given[name] = values[0]
            elif SETTINGS[name].listed or _are_codebooks(name, values):
                given[name] = values
            else:
                sweep[name] = values
    if "searches" not in given:
        given["searches"] = best_searches(Settings(**given), checked_sweep(sweep))
    settings = Study(**given, sweep=sweep or None)
    # A study cannot tell a default from the same value typed.
    settings.warn_if_unused([n for n in DESIGN if n in given and settings.is_default(n)])
    read = [group.scenario.samples for group in settings.groups if group.scenario.samples]
    for source, each in {samples.source: samples for samples in read}.items():
        print(f"Read {source}: {each.count} samples, {each.num_blocked} blocked")
    print_results(run_study(settings, out, cluster=cluster, overwrite=overwrite, progress=True))
    files = [name for name in FILES if (resolve(out) / name).exists()]
    written = "the figure" if is_figure(resolve(out)) else ", ".join(files)
    print(f"Wrote {written} to {out}")


def _values(setting: Setting, text: Any) -> list[Any]:
    """What a flag says: one value, or several to sweep."""
    kind = setting.kind
    name = str(setting.flag)
    if isinstance(kind, kinds.Snrs):
        return [parse_snrs(text)]
    if isinstance(kind, kinds.Searches):
        return [",".join(text).split(",")]
    if isinstance(kind, kinds.AngleRange):
        sectors = text.split(",") if text.count(":") > 1 else [text]
        return [parse_sector(name, sector) for sector in sectors]
    if isinstance(kind, kinds.Switch | kinds.Text) or _is_one_file(setting, text):
        return [text]
    items = [item.strip() for item in text.split(",") if item.strip()]
    if len(items) > 1 and not setting.reach:
        raise _checks.refuse(name, text, "give one value, with no comma; this cannot be swept")
    parse, form = TYPED.get(type(kind), (str, "TEXT"))
    try:
        if not items and setting.default is not None:
            raise ValueError
        return list(map(parse, items))
    except (ValueError, OverflowError):
        several = ", or several with commas" if setting.reach else ""
        raise _checks.refuse(name, text, f"give {FORMS[form]}{several}") from None


def _is_one_file(setting: Setting, text: str) -> bool:
    """Unlike `Path.is_file`, this takes a text that is too long for a file's name."""
    return isinstance(setting.kind, kinds.End | kinds.Channel) and os.path.isfile(text)  # noqa: PTH113


def _are_codebooks(name: str, values: list[Any]) -> bool:
    return name in ("tx", "rx") and all(value.lower().endswith(".npz") for value in values)


def _parameter(setting: Setting) -> inspect.Parameter:
    """Each flag's default is None, so that the study's own default holds."""
    kind = setting.kind
    name = str(setting.flag)
    text = setting.help
    options = {"rich_help_panel": setting.group}
    typed: Any = list[str] if isinstance(kind, kinds.Snrs | kinds.Searches) else str
    if isinstance(kind, kinds.Switch):
        typed = bool
        if setting.default is not False:
            name += f"/--no-{name.removeprefix('--')}"
    else:
        unit = "degrees" if isinstance(kind, kinds.AngleRange) else kind.unit
        options["metavar"] = TYPED.get(type(kind), (str, "TEXT"))[1]
        text += f" In {unit}." if unit else ""
    if setting.default and not isinstance(kind, kinds.Searches):
        text += f" Default: {_as_typed(setting.default)}."
    annotation = Annotated[typed | None, flag(name, text, **options)]
    return inspect.Parameter(
        setting.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _as_typed(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return "on" if value is True else f"{value:g}" if isinstance(value, float) else str(value)


def with_declared_flags(command: Any) -> Any:
    """Typer reads a command's flags from its signature."""
    *own, _ = inspect.signature(command).parameters.values()
    declared = [_parameter(setting) for setting in SETTINGS.values() if setting.flag]
    parameters = [*declared, *(p.replace(kind=p.KEYWORD_ONLY) for p in own)]
    command.__signature__ = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
