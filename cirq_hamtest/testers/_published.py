"""What the Bell and MUB testers take from their papers."""

import warnings
from typing import Any, Self

import attrs

from cirq_hamtest import _checks
from cirq_hamtest.testers._property_tester import PropertyTester


@attrs.frozen(slots=False, eq=False)
class PublishedTester(PropertyTester):
    """A tester with a published schedule, whose shots each query the box once.

    Its proof bounds each shot's chance of a violation, and so holds if H changes between shots
    (Bluhm, Caro and Oufkir, Remark 4.7). The checks that compare shots with each other do not.
    """

    schedule: str = attrs.field(
        default="tight", kw_only=True, **_checks.checked(_checks.one_of("tight", "paper"))
    )
    varying: bool = attrs.field(default=False, kw_only=True, converter=bool)

    @property
    def _is_checked(self) -> bool:
        return super()._is_checked and not self.varying

    def _with_epsilon(self, epsilon: float) -> Self:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", _checks.HamtestWarning)
            return attrs.evolve(self, epsilon=epsilon)

    def _description(self) -> dict[str, Any]:
        # It only leaves out checks, so a journal may go on with it or without.
        return {name: value for name, value in super()._description().items() if name != "varying"}
