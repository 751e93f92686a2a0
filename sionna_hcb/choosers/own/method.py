"""The decorator that turns a function into a method. It loads no framework."""

import dataclasses
import functools
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, overload

from sionna_hcb import _checks
from sionna_hcb.choosers.own.function import UserFunction
from sionna_hcb.codebook.book import Codebook

if TYPE_CHECKING:
    from sionna_hcb.choosers.own.bound import BoundMethod
    from sionna_hcb.pilots.impairments import Impairments


class Method(UserFunction):
    """What `method` returns. Give it to a study, or call it with two codebooks for a link."""

    def options(self, **settings: Any) -> "Method":
        """Return the same method with these further arguments of its function."""
        signature = inspect.signature(self.function)
        try:
            signature.bind_partial("trial", **settings)
        except TypeError:
            remedy = f"the function is {self.__name__}{signature}; give its arguments after trial"
            raise _checks.refuse("options", list(settings), remedy) from None
        return dataclasses.replace(self, settings={**self.settings, **settings})

    def named(self, label: str) -> "Method":
        return dataclasses.replace(self, label=label)

    def __call__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        num_pilots: int | None = None,
        impairments: "Impairments | None" = None,
        num_delays: int | None = None,
        max_delay: float = 1e-9,
        precision: str | None = None,
        device: str | None = None,
    ) -> "BoundMethod":
        """Return the method on this hardware, for `HybridLink` or `BeamformedChannel`.

        Args:
            tx_codebook, rx_codebook: they give the arrays, the RF chains and the bits.
            num_pilots: the budget of one trial, or None for no limit.
            impairments: of the pilots and of feedback.
            num_delays, max_delay: the true time delays behind each chain, if there are any, and the
                longest in seconds.
            precision, device: of the link.
        """
        from sionna_hcb.choosers.own.bound import BoundMethod

        hardware = num_pilots, impairments, num_delays, max_delay
        return BoundMethod(self, tx_codebook, rx_codebook, *hardware, precision, device)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
        return f"{self.__name__}.options({options})" if options else self.__name__

    def by_value(self) -> tuple[Any, ...]:
        """Return how a pickler that can store functions rebuilds it."""
        return Method, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def __reduce__(self) -> tuple[Any, ...]:
        """A decorated function's name stands for the method, so `pickle` must go through that."""
        module = getattr(self.function, "__module__", "")
        named = getattr(sys.modules.get(module), self.__name__, None)
        if getattr(named, "function", None) is not self.function:
            return self.by_value()
        return _imported, (module, self.__name__, dict(self.settings))


def _imported(module: str, name: str, settings: dict[str, Any]) -> Method:
    found: Method = getattr(importlib.import_module(module), name)
    return found.options(**settings)


@overload
def method(
    function: Callable[..., Any],
    *,
    version: str | None = ...,
    batched: bool = ...,
    hardware: str = ...,
) -> Method: ...


@overload
def method(
    *, version: str | None = ..., batched: bool = ..., hardware: str = ...
) -> Callable[[Callable[..., Any]], Method]: ...


def method(
    function: Callable[..., Any] | None = None,
    *,
    version: str | None = None,
    batched: bool = False,
    hardware: str = "phase shifters",
) -> Any:
    """Turn a function of one `Trial` into a method, which goes wherever a search goes.

    The function is plain NumPy. It may send pilots with `trial.measure`, or read `trial.h`, and
    returns a dict. Whatever that leaves open is completed as for our own methods:

    - `h`: an estimate, shaped like `trial.h`. Beside other keys, it only gets its NMSE.
    - `tx_beam` and `rx_beam`: an index into each last level, or a list of them.
    - `f_rf` and `w_rf`: analog stages [antennas, chains]; `f_delays` and `w_delays`, [delays,
      chains] in seconds, may go with them.
    - `f_bb` and `w_bb` beside those: digital stages [chains, streams], or with the subcarriers in
      front.
    - `f` and `w`: fully digital weights [antennas, streams], likewise.
    - `measures`: a dict of further numbers, which become columns of a study.

    An end with one antenna may be left out. docs/your-own-method.md has the rules, and the shapes
    for several users.

    Args:
        function: of a trial, and of any options that `.options(...)` then sets.
        version: any text. With it, a study resumes the method's curve until the version, the
            options or the function's own code change. Without it, the curve is always computed.
        batched: the function gets many trials at once, on a first axis of every array.
        hardware: "any" lifts the rules on the moduli, the phases and the connections of analog
            weights, as for switches. The table and the legend then say so.

    >>> import numpy as np
    >>> @method
    ... def matched(trial):
    ...     return {"f_rf": trial.round(trial.h[0].conj().T)}
    >>> from sionna_hcb import Study, run_study
    >>> study = Study(8, 1, searches=[matched], snr_db=0, num_trials=20, exhaustive=False)
    >>> ours, *_, digital = run_study(study).rows
    >>> round(digital.gain_db - ours.gain_db, 1)
    0.0
    """
    if function is None:
        return functools.partial(method, version=version, batched=batched, hardware=hardware)
    if not callable(function):
        remedy = 'give a function, and name any other argument, as method(version="2")'
        raise _checks.refuse("function", function, remedy)
    hardware = _checks.choice("hardware", hardware, ("phase-shifters", "any")).replace("-", " ")
    return Method(function, None if version is None else str(version), bool(batched), hardware)
