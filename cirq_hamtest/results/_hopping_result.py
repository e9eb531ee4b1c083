"""What `HoppingLearner` returns."""

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import attrs
import cirq
import networkx as nx
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest._json import as_tuple
from cirq_hamtest.counts._cost import amount
from cirq_hamtest.results._lattice_results import LatticeResult
from cirq_hamtest.results._learner_result import rounded
from cirq_hamtest.results.plots._charts import acted_on
from cirq_hamtest.results.plots._chip import Qubits
from cirq_hamtest.results.plots._lattice import plot_hopping

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Site = TypeVar("Site", bound=Hashable)

# A coefficient in radians a nanosecond, for each MHz of H = -pi sum f Z + pi sum g (XX + YY).
_PER_MHZ = math.pi / 1_000
# About a screenful. `table("mhz")` has them all.
_PRINTED_ROWS = 40
_NO_ZZ = (
    "One excitation cannot see ZZ, which counts here towards the two qubits' frequencies. "
    "LatticeLearner learns it."
)


def site_signs(couplings: Mapping[tuple[Site, Site], float]) -> dict[Site, int]:
    """Signs s that make s_i s_j g_ij positive on the strongest edges that form no loop."""
    graph = nx.Graph()
    for pair, coupling in couplings.items():
        graph.add_edge(*pair, weight=abs(coupling), sign=-1 if coupling < 0 else 1)
    signs: dict[Site, int] = {}
    for known, new in nx.dfs_edges(nx.maximum_spanning_tree(graph)):
        signs[new] = signs.setdefault(known, 1) * graph[known][new]["sign"]
    return signs


@attrs.frozen(kw_only=True, repr=False)
class HoppingResult(LatticeResult):
    """A `LatticeResult` of Z on each site and XX = YY on each edge, which also speaks in MHz.

    Those figures are for a box in nanoseconds, with H = -pi sum f Z + pi sum g (XX + YY). For a box
    in microseconds they are kHz.

    A ramp's phase of pi on one qubit changes the sign of all its couplings. So with ramps, only the
    product of the signs around each loop is measured, and couplings are made positive where that
    allows.

    Attributes:
        weak_combinations: Changes of H that the ramps can mimic, the weakest first. Each maps
            labels to the shifts that the terms may have together, or with all signs reversed. The
            error bars allow for them. It is empty if every error bar reached epsilon.
    """

    weak_combinations: tuple[dict[str, float], ...] = attrs.field(default=(), converter=as_tuple)

    @property
    def frequencies_mhz(self) -> dict[cirq.Qid, float]:
        """Each qubit's f."""
        return {group[0]: value for group, (value, _) in self._mhz().items() if len(group) == 1}

    @property
    def couplings_mhz(self) -> dict[tuple[cirq.Qid, ...], float]:
        """Each edge's g. The two qubits of a key are sorted."""
        return {group: value for group, (value, _) in self._mhz().items() if len(group) == 2}

    def _mhz(self) -> dict[Qubits, tuple[float, float]]:
        """Each value with its error bar, the frequencies first."""
        rows = {}
        for label, value, bar in zip(self.labels, self.coefficients, self.error_bars, strict=True):
            sign = -1 if "Z" in label else 1
            rows[self._group(label)] = sign * value / _PER_MHZ, bar / _PER_MHZ
        return {group: rows[group] for group in sorted(rows, key=lambda x: (len(x), x))}

    def _group(self, label: str) -> Qubits:
        return tuple(sorted(acted_on(label, self.qubits)))

    def table(
        self, of: str = "terms", *, design: Mapping[Any, float] | None = None
    ) -> pd.DataFrame:
        """The result as a DataFrame.

        Args:
            of: "terms" and "strays" are as for any `LatticeResult`. "mhz" has a row for each
                frequency and each coupling: its `qubits`, `kind`, `mhz` and `error_bar`.
            design: For "mhz": the intended MHz of some qubits, and of some pairs of qubits or
                `cirq_google.Coupler`s. It adds the columns `design` and `error`, which is measured
                less intended. The couplings then take the design's signs where they can.
        """
        _checks.one_of("terms", "strays", "mhz")("of", of)
        if of != "mhz":
            if design is not None:
                raise ValueError(f'design has no meaning with of={of!r}. Pass of="mhz".')
            return super().table(of)
        rows = self._mhz()
        table = pd.DataFrame(rows.values(), columns=["mhz", "error_bar"])
        table.insert(0, "qubits", pd.Series(list(rows), dtype=object))
        table.insert(1, "kind", ["frequency" if len(x) == 1 else "coupling" for x in rows])
        if design is None:
            return table
        intended = self._checked_design(design, rows)
        signs = site_signs(
            {(x[0], x[1]): rows[x][0] * intended.get(x, 0.0) for x in rows if len(x) == 2}
        )
        table["mhz"] *= [1 if len(x) == 1 else signs[x[0]] * signs[x[1]] for x in rows]
        table["design"] = [intended.get(group, math.nan) for group in rows]
        table["error"] = table["mhz"] - table["design"]
        return table

    def _checked_design(self, design: Any, known: Iterable[Qubits]) -> dict[Qubits, float]:
        if not isinstance(design, Mapping):
            raise TypeError(
                f"design is a {type(design).__name__}. Pass a mapping from qubits, and pairs of "
                "qubits, to MHz."
            )
        groups, intended = {frozenset(group): group for group in known}, {}
        for key, value in design.items():
            # A coupler stands for the qubits that it joins.
            own = key if isinstance(key, tuple | frozenset) else getattr(key, "qubits", [key])
            named = (cirq.LineQubit(int(q)) if isinstance(q, numbers.Integral) else q for q in own)
            group = groups.get(frozenset(named))
            if group is None:
                raise ValueError(
                    f"design has the key {key!r}, which is no qubit of the result and no edge of "
                    "its graph. Leave it out."
                )
            intended[group] = _checks.real(f"The design value of {key}, in MHz,", value)
        return intended

    def plot(
        self, ax: "Axes | None" = None, *, design: Mapping[Any, float] | None = None
    ) -> "Axes":
        """Draws the chip in MHz: frequencies on its sites, couplings on its edges, and strays.

        Args:
            ax: Where to draw.
            design: As for `table`. The colours are then the errors against it, and a mark shows
                each that is larger than its error bar.
        """
        strays = {
            self._group(each.label): each.coefficient / _PER_MHZ for each in self.strays[::-1]
        }
        table = self.table("mhz", design=design)
        return plot_hopping(self.qubits, table, dict(reversed(strays.items())), ax)

    def _printed(self) -> tuple[str, list[list[str]]]:
        rows = self._mhz()
        shown = f", the first {_PRINTED_ROWS} shown" if len(rows) > _PRINTED_ROWS else ""
        couplings = amount(len(rows) - len(self.qubits), "coupling")
        caption = (
            f"{amount(len(self.qubits), 'frequency', 'frequencies')} f and {couplings} g{shown}, "
            "in MHz if the box is in nanoseconds; error bars hold together with "
            f"{100 * (1 - self.delta):.6g}% confidence."
        )
        cells = [
            [f"{'fg'[len(x) - 1]} {'-'.join(map(str, x))}", rounded(value, bar), f"{bar:.2g}"]
            for x, (value, bar) in list(rows.items())[:_PRINTED_ROWS]
        ]
        return caption, cells

    def _footer(self) -> list[str]:
        return [_NO_ZZ, *super()._footer()]

    def __str__(self) -> str:
        caption, cells = self._printed()
        width = max(len(name) for name, _, _ in cells)
        lines = [f"  {name:<{width}}  {value:<9} +/- {bar}" for name, value, bar in cells]
        diagnostics = ", ".join(f"{name} = {value:.3g}" for name, value in self.diagnostics.items())
        return "\n".join([caption, *lines, f"{diagnostics}.", *self._footer()])

    def __repr__(self) -> str:
        return f"<HoppingResult of {amount(len(self.qubits), 'qubit')}>"

    def _repr_html_(self) -> str:
        caption, cells = self._printed()
        return self._html(caption, ["Term", "MHz", "Uncertainty"], cells)
