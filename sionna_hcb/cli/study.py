"""The command `study`: a flag for each declared setting, and its table."""

import inspect
import math
import os
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

from sionna_hcb import _checks
from sionna_hcb._files import resolve
from sionna_hcb.cli.flags import flag
from sionna_hcb.cli.table import print_results
from sionna_hcb.cli.text import parse_count, parse_distance, parse_rate, parse_sector, parse_snrs
from sionna_hcb.study.settings import kinds
from sionna_hcb.study.settings.declaration import Setting
from sionna_hcb.study.settings.table import DESIGN, SETTINGS, Settings

# What Typer makes of a flag that was given: a switch, a text, or the texts of a repeated flag.
FlagValue: TypeAlias = bool | str | list[str]

RUN = {"rich_help_panel": SETTINGS["seed"].group}  # puts a flag into the help's panel of --seed
CLUSTER = "A number of local Dask workers, or a scheduler's address."
OUT = "The folder for the results, or a .pdf, .svg or .png for the figure alone."


class Notation(NamedTuple):
    """How one value of a setting is written on the command line.

    Attributes:
        parse: turns the text into the value.
        metavar: what the help calls such a value.
        wanted: what an error message asks for.
    """

    parse: Callable[[str], object]
    metavar: str
    wanted: str


def _parse_degrees(text: str) -> float:
    """Return in radians an angle that is typed in degrees."""
    return math.radians(float(text))


# The notation of each kind of setting. Any other kind is plain text.
NOTATIONS: dict[type, Notation] = {
    kinds.Whole: Notation(parse_count, "INTEGER", "a whole number"),
    kinds.Real: Notation(parse_rate, "NUMBER", "a number"),
    kinds.Distance: Notation(parse_distance, "RANGE", "metres, as 10 or 3:30"),
    kinds.Snr: Notation(float, "NUMBER", "a number"),
    kinds.Angle: Notation(_parse_degrees, "NUMBER", "a number"),
}
PLAIN_TEXT = Notation(str, "TEXT", "a value")


def study(
    cluster: Annotated[str | None, flag("--cluster", CLUSTER, metavar="TEXT", **RUN)] = None,
    out: Annotated[str, flag("--out", OUT, metavar="PATH", **RUN)] = "results/study",
    overwrite: Annotated[
        bool, flag("--overwrite", "Replace other results in --out.", **RUN)
    ] = False,
    **flags: FlagValue | None,
) -> None:
    """Measure beam-training success, gain, rate, BER and BLER against SNR.

    A comma list sweeps a setting, as --tx 16,32,64 or --bits 2,3,6.
    """
    from sionna_hcb.report.results import FILES, is_figure
    from sionna_hcb.study.runner import run_study
    from sionna_hcb.study.study import Study, best_searches
    from sionna_hcb.study.sweep import checked_sweep

    given, sweep = _given_and_swept(flags)
    if "searches" not in given:
        given["searches"] = best_searches(Settings(**given), checked_sweep(sweep))
    settings = Study(**given, sweep=sweep or None)
    # A study cannot tell a default from the same value typed, so it has not warned of these.
    typed_defaults = [name for name in DESIGN if name in given and settings.is_default(name)]
    settings.warn_if_unused(typed_defaults)

    read = [group.scenario.samples for group in settings.groups if group.scenario.samples]
    by_source = {samples.source: samples for samples in read}
    for source, samples in by_source.items():
        print(f"Read {source}: {samples.count} samples, {samples.num_blocked} blocked")

    results = run_study(settings, out, cluster=cluster, overwrite=overwrite, progress=True)
    print_results(results)
    path = resolve(out)
    files = [name for name in FILES if (path / name).exists()]
    written = "the figure" if is_figure(path) else ", ".join(files)
    print(f"Wrote {written} to {out}")


def _given_and_swept(
    flags: dict[str, FlagValue | None],
) -> tuple[dict[str, Any], dict[str, list[object]]]:
    """Return the keyword arguments of `Study` that the flags give, and the values to sweep."""
    given: dict[str, Any] = {}
    sweep = {}
    for name, typed in flags.items():
        if typed is None:
            continue
        values = _values(SETTINGS[name], typed)
        if not values:
            continue
        if len(values) == 1:
            given[name] = values[0]
        elif SETTINGS[name].listed or _are_codebooks(name, values):
            given[name] = values
        else:
            sweep[name] = values
    return given, sweep


def _values(setting: Setting, typed: FlagValue) -> list[object]:
    """Return the values that a flag gives: one, several to sweep, or none for an empty text."""
    kind = setting.kind
    if isinstance(typed, bool):
        return [typed]
    if not isinstance(typed, str):  # only the SNRs and the searches may be given repeatedly
        if isinstance(kind, kinds.Snrs):
            return [parse_snrs(typed)]
        searches = ",".join(typed).split(",")
        return [searches]
    if isinstance(kind, kinds.AngleRange):
        # With fewer than two colons, a comma stands between the ends of a single sector.
        sectors = typed.split(",") if typed.count(":") > 1 else [typed]
        return [parse_sector(str(setting.flag), sector) for sector in sectors]
    if isinstance(kind, kinds.Text) or _is_one_file(setting, typed):
        return [typed]
    return _comma_list(setting, typed)


def _comma_list(setting: Setting, text: str) -> list[object]:
    """Return the values between the commas of a text, read in the setting's notation."""
    name = str(setting.flag)
    can_be_swept = bool(setting.reach)
    items = [item.strip() for item in text.split(",") if item.strip()]
    if len(items) > 1 and not can_be_swept:
        raise _checks.refuse(name, text, "give one value, with no comma; this cannot be swept")
    notation = NOTATIONS.get(type(setting.kind), PLAIN_TEXT)
    several = ", or several with commas" if can_be_swept else ""
    remedy = f"give {notation.wanted}{several}"
    if not items and setting.default is not None:
        raise _checks.refuse(name, text, remedy)
    try:
        return [notation.parse(item) for item in items]
    except (ValueError, OverflowError):
        raise _checks.refuse(name, text, remedy) from None


def _is_one_file(setting: Setting, text: str) -> bool:
    """Whether the text for an array or a channel names a file, so that its commas list nothing."""
    if not isinstance(setting.kind, kinds.End | kinds.Channel):
        return False
    # Unlike `Path.is_file`, this takes a text that is too long for a file's name.
    return os.path.isfile(text)  # noqa: PTH113


def _are_codebooks(name: str, values: list[object]) -> bool:
    """Whether the values of a setting are the files of one end's codebooks."""
    return name in ("tx", "rx") and all(str(value).lower().endswith(".npz") for value in values)


def _parameter(setting: Setting) -> inspect.Parameter:
    """Return the parameter from which Typer makes a setting's flag.

    Its default is None, so that the study's own default holds.
    """
    kind = setting.kind
    name = str(setting.flag)
    options = {"rich_help_panel": setting.group}
    value_type: type
    if isinstance(kind, kinds.Switch):
        value_type = bool
        if setting.default is not False:
            name += f"/--no-{name.removeprefix('--')}"
    else:
        value_type = list[str] if isinstance(kind, kinds.Snrs | kinds.Searches) else str
        options["metavar"] = NOTATIONS.get(type(kind), PLAIN_TEXT).metavar
    option = flag(name, _help(setting), **options)
    return inspect.Parameter(
        setting.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[value_type | None, option],
    )


def _help(setting: Setting) -> str:
    """Return the help of a setting's flag, with its unit and its default."""
    kind = setting.kind
    text = setting.help
    unit = "degrees" if isinstance(kind, kinds.AngleRange) else kind.unit
    if unit and not isinstance(kind, kinds.Switch):
        text += f" In {unit}."
    if setting.default and not isinstance(kind, kinds.Searches):
        text += f" Default: {_as_typed(setting.default)}."
    return text


def _as_typed(value: object) -> str:
    """Return a default value as the help shows it."""
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    if value is True:
        return "on"
    return f"{value:g}" if isinstance(value, float) else str(value)


def with_declared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each declared setting, in place of its `**` parameter.

    Typer reads a command's flags from its signature, so that is what this changes.
    """
    declared = [_parameter(setting) for setting in SETTINGS.values() if setting.flag]
    own = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for parameter in inspect.signature(command).parameters.values()
        if parameter.kind != parameter.VAR_KEYWORD
    ]
    parameters = declared + own
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
