"""Making the layer that sends the pilots of a study's curve."""

import inspect
from typing import Any

import sionna_hcb
from sionna_hcb import _checks
from sionna_hcb.choosers.own.bound import BoundMethod
from sionna_hcb.choosers.own.method import Method
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.estimation.estimator import SparseEstimator
from sionna_hcb.pilots.impairments import IDEAL, Impairments, imposed
from sionna_hcb.search.base import BeamSearch, checked_search
from sionna_hcb.study.designs import Design
from sionna_hcb.study.plan import CurvePlan
from sionna_hcb.study.searches import (
    SEARCHES,
    Search,
    finds_beams,
    is_method,
    is_parallel,
    is_ready,
    takes_budget,
)
from sionna_hcb.study.settings.table import Settings, with_flag
from sionna_hcb.study.trials.models import PRECISION


def training_layer(plan: CurvePlan) -> BeamSearch | SparseEstimator | BoundMethod:
    """Return the search, the estimator or the user's method of a curve."""
    settings = plan.settings
    design = plan.design
    search: Search = plan.approach.search
    rx = design.parallel_rx if is_parallel(search) else design.rx
    impairments = Impairments(**settings.impairments)
    options: dict[str, Any] = {"precision": PRECISION}
    if finds_beams(search):
        options |= design.beams_and_ports(settings)
    if is_ready(search):
        layer = search
    elif is_method(search):
        layer = on_studys_hardware(search, settings, design)
    elif isinstance(search, str):
        layer = _named(search, design.tx, rx, settings.num_pilots, impairments, options)
    else:
        layer = _made_by(search, design.tx, rx, impairments, options)
        _check_honoured(plan.curve.search, search, layer, impairments, options)
    if isinstance(layer, SparseEstimator | BoundMethod):
        return layer
    layer = checked_search(layer)
    if not plan.approach.estimates:
        return layer
    return SparseEstimator(layer.tx_codebook, layer.rx_codebook, search=layer, **layer.options)


def on_studys_hardware(method: Method, settings: Settings, design: Design) -> BoundMethod:
    return method(
        design.tx,
        design.rx,
        num_pilots=settings.num_pilots,
        impairments=Impairments(**settings.impairments),
        num_delays=settings.num_delays,
        max_delay=settings.max_delay,
        precision=PRECISION,
    )


def _named(
    name: str,
    tx: Codebook,
    rx: Codebook,
    budget: int | None,
    impairments: Impairments,
    options: dict[str, Any],
) -> Any:
    """Make one of ours. A plan without a number or a budget gets the pilots of the paper's tree."""
    kind, _, number = name.partition(":")
    layer = getattr(sionna_hcb, SEARCHES[kind].layer)
    options = options | dict(SEARCHES[kind].options)
    if number:
        options[str(SEARCHES[kind].argument)] = int(number)
    elif budget and takes_budget(name):
        options["num_pilots"] = budget
    elif kind.endswith("planned"):
        options["num_pilots"] = layer(tx, rx, **options).num_pilots
    return layer(tx, rx, parallel=is_parallel(name), impairments=impairments, **options)


def _made_by(
    maker: Search, tx: Codebook, rx: Codebook, impairments: Impairments, options: dict[str, Any]
) -> Any:
    """Call a user's class or function with those of the options that it takes."""
    taken = {name: value for name, value in options.items() if _takes(maker, name)}
    if "impairments" in inspect.signature(maker).parameters and (
        impairments != IDEAL or _needs(maker, "impairments")
    ):
        taken["impairments"] = impairments
    with imposed(impairments):
        return maker(tx, rx, **taken)


def _check_honoured(
    curve: str, maker: Search, layer: Any, impairments: Impairments, options: dict[str, Any]
) -> None:
    """Refuse a layer that lacks a setting of the study, because its maker could not be told."""
    if not isinstance(layer, BeamSearch | SparseEstimator | BoundMethod):
        return  # it is refused as no search
    if impairments not in (IDEAL, layer.impairments):
        remedy = f"{curve} returns a layer that was made beforehand; make it inside the function"
        raise _checks.refuse("impairments", impairments, remedy)
    for name, value in options.items():
        if getattr(layer, name, value) != value and not _takes(maker, name):
            remedy = f"{curve} cannot honour this; give it a parameter {name}, and pass that on"
            raise _checks.refuse(with_flag(name), value, remedy)


def _takes(maker: Search, name: str) -> bool:
    parameters = inspect.signature(maker).parameters
    return name in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def _needs(maker: Search, name: str) -> bool:
    parameter = inspect.signature(maker).parameters[name]
    return parameter.default is parameter.empty
