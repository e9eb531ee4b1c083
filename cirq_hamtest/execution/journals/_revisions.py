"""Hands the shots of a protocol's earlier revisions to today's jobs."""

import attrs

from cirq_hamtest.execution.journals._contents import Awaited, Contents, Piece
from cirq_hamtest.execution.journals._fingerprint import job_id
from cirq_hamtest.execution.journals._places import Place, revision_of


class EarlierRevisions:
    """Each earlier job goes to the first of today's that has its circuit, wherever it stood."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._unclaimed = dict(contents.ids)
        self._claimed: dict[Place, list[Piece | Awaited]] = {}

    def claim(self, place: Place, circuit: str) -> list[Piece | Awaited]:
        """The stored and the ordered shots that this job inherits, numbered from 0 on."""
        if place not in self._claimed:
            parts, offset = [], 0
            for job in self._jobs(place, circuit):
                own: list[Piece | Awaited] = [*self._contents.pieces.get(job, [])]
                for part in [*own, *self._contents.awaited.get(job, [])]:
                    parts.append(attrs.evolve(part, offset=offset))
                    offset = parts[-1].end
            self._claimed[place] = parts
        return self._claimed[place]

    def has_unclaimed(self, place: Place) -> bool:
        """Whether an earlier revision had a job at this place that no circuit has matched."""
        earlier = (attrs.evolve(place, revision=each) for each in range(1, place.revision))
        return any(str(each) in self._unclaimed for each in earlier)

    def _jobs(self, place: Place, circuit: str) -> list[str]:
        if place.revision == 1:
            return []
        jobs, rounds = [], set()
        for where, job in list(self._unclaimed.items()):
            # A round may hold one circuit several times, and each of those jobs keeps its own.
            its_round = where.rpartition(".")[0]
            is_open = revision_of(where) < place.revision and its_round not in rounds
            if is_open and job == job_id(where, circuit):
                rounds.add(its_round)
                jobs.append(self._unclaimed.pop(where))
        return jobs
