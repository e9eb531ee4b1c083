"""Where a job stands in a run, and how a journal writes that."""

import re

import attrs

from cirq_hamtest.execution.journals._fingerprint import job_id


@attrs.frozen
class Place:
    """Where a job stands in a run.

    Attributes:
        revision: Of the protocol's rounds.
        check: The name of the check; empty for the protocol's own rounds.
    """

    revision: int
    check: str
    round: int
    index: int

    def __str__(self) -> str:
        prefix = "" if self.revision == 1 else f"r{self.revision}/"
        if self.check:
            prefix += f"{self.check}/"
        return f"{prefix}{self.round}.{self.index}"


def revision_of(place: str) -> int:
    stated = re.match(r"r(\d+)/", place)
    return int(stated[1]) if stated else 1


def check_of(place: str) -> str:
    """The name of the check; empty for the protocol's own rounds."""
    return re.sub(r"^r\d+/", "", place).rpartition("/")[0]


@attrs.frozen
class Slot:
    """The shots of one job from `offset` on. `circuit` is its circuit's id."""

    place: Place
    circuit: str
    offset: int

    def fields(self) -> dict[str, object]:
        place = str(self.place)
        return {"job": job_id(place, self.circuit), "place": place, "offset": self.offset}
