"""The decorator that turns a function into a method. It loads no framework."""

import dataclasses
import functools
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, overload

from sionna_hcb import _checks
from sionna_hcb.choosers.own.function import UserFunction
from sionna_hcb.codebook.book import Codebook

if TYPE_CHECKING:
    from sionna_hcb.choosers.own.bound import BoundMethod
    from sionna_hcb.pilots.impairments import Impairments

# How `pickle` rebuilds a method: a function, and the arguments to call it with.
Rebuilding: TypeAlias = tuple[Callable[..., "Method"], tuple[object, ...]]


class Method(UserFunction):
    """A function of yours under `@method`.

    Give it to a `Study` among its `searches`. For a `HybridLink` or a `BeamformedChannel`, first
    call it with two codebooks, which say what hardware it runs on.
    """

    def options(self, **settings: Any) -> "Method":
        """Return the same method, with values for further arguments of its function.

        Args:
            **settings: any arguments that the function has after the trial. They join those of
                earlier calls.

        Example:
            >>> @method
            ... def fixed(trial, beam=0):
            ...     return {"tx_beam": beam}
            >>> fixed.options(beam=3)
            fixed.options(beam=3)
        """
        signature = inspect.signature(self.function)
        try:
            signature.bind_partial("trial", **settings)
        except TypeError:
            remedy = f"the function is {self.__name__}{signature}; give its arguments after trial"
            raise _checks.refuse("options", list(settings), remedy) from None
        return dataclasses.replace(self, settings={**self.settings, **settings})

    def named(self, label: str) -> "Method":
        """Return the same method under another name.

        Args:
            label: what results and errors call it, in place of the function's name.

        Example:
            >>> method(lambda trial: {"tx_beam": 0}).named("first")
            first
        """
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
            tx_codebook: gives the transmitter's array, RF chains, phase shifters and beams.
            rx_codebook: gives the same for the receiver.
            num_pilots: the most pilots that one trial may send. By default there is no limit.
            impairments: the `Impairments` of the pilots and of feedback. By default there are none.
            num_delays: the true time delays behind each RF chain. By default there are none.
            max_delay: the longest of those delays, in seconds. The default is 1 ns.
            precision: "single" or "double". By default it is Sionna's `config.precision`.
            device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.

        Example:
            >>> import sionna_hcb as hcb
            >>> @hcb.method
            ... def fixed(trial):
            ...     return {"tx_beam": 0, "rx_beam": 0}
            >>> search = fixed(hcb.design_codebook(8), hcb.design_codebook(4))
            >>> link = hcb.HybridLink(hcb.SalehValenzuela(8, 4), search, num_symbols=16)
            >>> bits, bits_hat = link(batch_size=5, ebno_db=10.0)
            >>> list(bits_hat.shape)
            [5, 1, 32]
        """
        from sionna_hcb.choosers.own.bound import BoundMethod  # which loads a framework

        return BoundMethod(
            self,
            tx_codebook,
            rx_codebook,
            num_pilots=num_pilots,
            impairments=impairments,
            num_delays=num_delays,
            max_delay=max_delay,
            precision=precision,
            device=device,
        )

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
        return f"{self.__name__}.options({options})" if options else self.__name__

    def by_value(self) -> Rebuilding:
        """Return how a pickler that can store functions rebuilds the method from its fields."""
        fields = tuple(getattr(self, field.name) for field in dataclasses.fields(self))
        return Method, fields

    def __reduce__(self) -> Rebuilding:
        """Return how `pickle` rebuilds the method.

        `pickle` stores a function by its name, but a decorated function's name stands for the
        method. So such a method is imported under that name, and given its options again.
        """
        module = getattr(self.function, "__module__", "")
        under_its_name = getattr(sys.modules.get(module), self.__name__, None)
        declared = ("function", "version", "batched", "hardware")
        if any(getattr(under_its_name, name, None) != getattr(self, name) for name in declared):
            return self.by_value()
        return _imported, (module, self.__name__, dict(self.settings))


def _imported(module: str, name: str, settings: dict[str, Any]) -> Method:
    """Return the method of this name in a module, with these options."""
    found: Method = getattr(importlib.import_module(module), name)
    return found.options(**settings)


@overload
def method(
    function: Callable[..., object],
    *,
    version: str | None = ...,
    batched: bool = ...,
    hardware: str = ...,
) -> Method: ...


@overload
def method(
    *, version: str | None = ..., batched: bool = ..., hardware: str = ...
) -> Callable[[Callable[..., object]], Method]: ...


def method(
    function: Callable[..., object] | None = None,
    *,
    version: str | None = None,
    batched: bool = False,
    hardware: str = "phase shifters",
) -> Method | Callable[[Callable[..., object]], Method]:
    """Turn your own NumPy function into a method, which goes wherever a search goes.

    A study then measures it beside the built-in methods, on the same channels and under the same
    hardware. Write `@method` above the function, or `@method(...)` to give further arguments.

    The function takes one `Trial`. It may send pilots with `trial.measure`, or read the true
    channel `trial.h`. It returns a dict that says how to beamform, for the link

    .. math::

        y = W_{BB}^H W_{RF}^H (H F_{RF} F_{BB} x + n).

    The dict holds one of these answers. What it leaves open is completed just as for the built-in
    methods, and an end with one antenna may be left out.

    - Beams: `tx_beam` and `rx_beam`, each an index into the last level of that end's codebook, or
      a list of indices.
    - An estimate of the channel: `h`, shaped like `trial.h`. Analog stages are designed for it.
      Beside another answer, it only gets its NMSE.
    - Analog stages: `f_rf` and `w_rf`, each [antennas, chains]. True time delays may go with them
      as `f_delays` and `w_delays`, each [delays, chains] in seconds.
    - Hybrid weights: analog stages, and the digital stages `f_bb` and `w_bb`, each [chains,
      streams] or [subcarriers, chains, streams].
    - Fully digital weights: `f` and `w`, each [antennas, streams] or [subcarriers, antennas,
      streams].

    Beside any of these, `measures` may hold a dict of real numbers. The mean of each becomes a
    column of the study's results.

    Analog stages are rounded to what the phase shifters can set, and a precoder is scaled to a
    power of 1. Where that changes your answer, one warning says by how much.
    docs/your-own-method.md has all rules, and the shapes for several users.

    Args:
        function: takes a `Trial`, and returns the dict. It may have further arguments, which
            `.options(...)` on the method then sets.
        version: any text. With it, a study resumes the method's stored curve until the version,
            the options or the function's own code change. By default the curve is computed again
            in each run.
        batched: whether the function takes many trials at once, on a first axis of every array
            that it gets and returns. By default it is called for each trial.
        hardware: "phase shifters", the default, or "any". That lifts the rules on the moduli, the
            phases and the connections of analog weights, as switches need. The table and the
            legend of a study then say so.

    Returns:
        The method, or without `function` a decorator that makes one. Give the method to a `Study`
        among its `searches`, or call it with two codebooks to use it in a link.

    Example:
        With one path and one receive antenna, matching the channel's phases has the gain of fully
        digital beamforming.

        >>> import sionna_hcb as hcb
        >>> @hcb.method
        ... def matched(trial):
        ...     h = trial.h[0]  # [rx, tx], on the only subcarrier
        ...     return {"f_rf": trial.round(h.conj().T)}
        >>> study = hcb.Study(8, 1, searches=[matched], snr_db=0, num_trials=20, exhaustive=False)
        >>> ours, *_, digital = hcb.run_study(study).rows
        >>> round(digital.gain_db - ours.gain_db, 1)
        0.0
    """
    if function is None:
        return functools.partial(method, version=version, batched=batched, hardware=hardware)
    if not callable(function):
        remedy = 'give a function, and name any other argument, as method(version="2")'
        raise _checks.refuse("function", function, remedy)
    hardware = _checks.choice("hardware", hardware, ("phase-shifters", "any"))
    return Method(
        function,
        version=None if version is None else str(version),
        batched=bool(batched),
        hardware=hardware.replace("-", " "),
    )
