"""Making the layer that sends the pilots of a study's curve."""

import inspect
from typing import TypeAlias, cast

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
    Maker,
    finds_beams,
    is_method,
    is_parallel,
    is_ready,
    takes_budget,
)
from sionna_hcb.study.settings.table import Settings, with_flag
from sionna_hcb.study.trials.models import PRECISION

TrainingLayer: TypeAlias = BeamSearch | SparseEstimator | BoundMethod
LayerOptions: TypeAlias = dict[str, object]  # keyword arguments of such a layer


def training_layer(plan: CurvePlan) -> TrainingLayer:
    """Return the search, the estimator or the user's method of a curve."""
    layer = _layer_of_search(plan)
    if isinstance(layer, SparseEstimator | BoundMethod):
        return layer
    search = checked_search(layer)
    if not plan.approach.estimates:
        return search
    return SparseEstimator(search.tx_codebook, search.rx_codebook, search=search, **search.options)


def _layer_of_search(plan: CurvePlan) -> object:
    """Return the layer that a curve's search stands for. A user's function may return anything."""
    settings = plan.settings
    design = plan.design
    search = plan.approach.search
    assert search is not None  # a reference sends no pilots
    rx = design.parallel_rx if is_parallel(search) else design.rx
    impairments = Impairments(**settings.impairments)
    options: LayerOptions = {"precision": PRECISION}
    if finds_beams(search):
        options |= design.beams_and_ports(settings)

    if is_ready(search):
        return search
    if is_method(search):
        return on_studys_hardware(cast(Method, search), settings, design)
    if isinstance(search, str):
        return _named(search, design.tx, rx, settings.num_pilots, impairments, options)
    maker = cast(Maker, search)
    layer = _made_by(maker, design.tx, rx, impairments, options)
    _check_honoured(plan.curve.search, maker, layer, impairments, options)
    return layer


def on_studys_hardware(method: Method, settings: Settings, design: Design) -> BoundMethod:
    """Return a user's method on the study's codebooks, with its budget and its impairments."""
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
    options: LayerOptions,
) -> BeamSearch | SparseEstimator:
    """Make one of our searches from its name, such as "parallel-planned:12".

    "planned" without a number or a budget gets the pilots of the paper's tree.
    """
    kind, _, number = name.partition(":")
    entry = SEARCHES[kind]
    layer_class = getattr(sionna_hcb, entry.layer)
    options = {**options, **entry.options}
    if number:
        options[str(entry.argument)] = int(number)
    elif budget and takes_budget(name):
        options["num_pilots"] = budget
    elif kind.endswith("planned"):
        papers_tree = layer_class(tx, rx, **options)
        options["num_pilots"] = papers_tree.num_pilots
    return layer_class(tx, rx, parallel=is_parallel(name), impairments=impairments, **options)


def _made_by(
    maker: Maker, tx: Codebook, rx: Codebook, impairments: Impairments, options: LayerOptions
) -> object:
    """Call a user's class or function with those of the options that it takes."""
    taken = {name: value for name, value in options.items() if _takes(maker, name)}
    parameter = inspect.signature(maker).parameters.get("impairments")
    if parameter is not None:
        is_required = parameter.default is parameter.empty
        if is_required or impairments != IDEAL:
            taken["impairments"] = impairments
    with imposed(impairments):
        return maker(tx, rx, **taken)


def _check_honoured(
    curve: str, maker: Maker, layer: object, impairments: Impairments, options: LayerOptions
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


def _takes(maker: Maker, name: str) -> bool:
    """Return whether it takes this keyword, by name or through `**kwargs`."""
    parameters = inspect.signature(maker).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return name in parameters or takes_any
