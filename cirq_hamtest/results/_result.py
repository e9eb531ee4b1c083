"""What all results share."""

import html
from typing import Any

import attrs
import cirq

from cirq_hamtest._json import Serializable, as_tuple, optional
from cirq_hamtest.counts._cost import Cost

FORMAT_VERSION = 1

# Programs may compare the texts of `skipped_checks`, so these are reworded only when printed.
_PRINTED_AS = {
    "the cause of a broken promise": "the cause of a failed check",
    'whether a "far" is a wandering H': 'whether a "far" is quasi-static detuning',
    'whether a "far" is a wandering error': 'whether a "far" is quasi-static detuning',
    "a signal that seemed to fade": "a signal that seemed to decay",
}


@attrs.frozen(kw_only=True, repr=False)
class Result(Serializable):
    """What all results hold. Each also has `table()` and `plot()`.

    Attributes:
        cost: Counted from the circuits that ran.
        sampler: The name of what ran them.
        seed: With the same sampler, this seed repeats the run.
        warnings: Reasons not to trust the result. They are also raised as `HamtestWarning`s.
        skipped_checks: The checks of the box that did not fit in `max_shots`, or that the
            sampler could not run.
    """

    cost: Cost = attrs.field(factory=Cost)
    sampler: str = ""
    seed: int = 0
    warnings: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)
    skipped_checks: tuple[str, ...] = optional((), converter=as_tuple)

    def _json_dict_(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **super()._json_dict_()}

    @classmethod
    def _from_json_dict_(cls, **fields: Any) -> Any:
        version = fields.pop("format_version", None)
        if version != FORMAT_VERSION:
            raise ValueError(
                f"This result has format version {version}, and this release reads version "
                f"{FORMAT_VERSION}. Upgrade cirq_hamtest."
            )
        return super()._from_json_dict_(**fields)

    def _footer(self) -> list[str]:
        lines = [f"Warning: {warning}" for warning in self.warnings]
        if self.skipped_checks:
            skipped = "; ".join(_PRINTED_AS.get(check, check) for check in self.skipped_checks)
            lines.append(f"Checks that were past max_shots or could not run: {skipped}.")
        return [*lines, f"Cost: {self.cost}.", f"Ran on {self.sampler} with seed {self.seed}."]

    def _html(self, caption: str, header: list[str], rows: list[list[str]]) -> str:
        def row(tag: str, cells: list[str]) -> str:
            style = 'style="text-align:left"'
            return (
                "<tr>"
                + "".join(f"<{tag} {style}>{html.escape(c)}</{tag}>" for c in cells)
                + "</tr>"
            )

        table = row("th", header) + "".join(row("td", cells) for cells in rows)
        footer = "<br>".join(map(html.escape, self._footer()))
        return f"<p>{html.escape(caption)}</p><table>{table}</table><p>{footer}</p>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def label_order(qubits: tuple[cirq.Qid, ...]) -> str:
    shown = qubits if len(qubits) <= 12 else (*qubits[:3], "...", qubits[-1])
    return f"Pauli labels list the qubits {', '.join(map(str, shown))}."
