"""Finds hopping outside the graph, by score tests."""

import itertools

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT
from cirq_hamtest.fitting._score_test import LEAST_INFORMATION, ScoreTest, inverted
from cirq_hamtest.learners.hopping._fit import HoppingFit, likelihood_of
from cirq_hamtest.learners.hopping._model import FREE, STRAYS, Hop, HoppingModel

# A stray is named only if chance would make one as clear this rarely.
_FALSE_STRAY = 1e-3
# Up to here all pairs are candidates: 630 of them. Past it, those that share a neighbour are.
EVERY_PAIR_SITES = 36
# In units of epsilon. Collisions with unwanted excitations can fake smaller strays than this.
_LEAST_SIZE = 1 / 3
# One search picks at most so many strays, or one for so many sites.
_FEW, _SITES_A_STRAY = 3, 10
# A fit with large strays left out is far from linear, so its search is repeated.
_MOST_SEARCHES = 4
# The spreads that are tried for weak strays on many pairs. They are about 20% apart.
_SPREADS = 40

# The rough size of each stray, and the spread of its prior.
Found = dict[Hop, tuple[float, float]]


def candidates(family: HoppingModel, is_poor: bool) -> list[Hop]:
    """Hopping between other pairs, and the imaginary hopping on an edge that a flux would give."""
    is_narrow = family.size <= EVERY_PAIR_SITES
    pairs = itertools.combinations(range(family.size), 2) if is_narrow else family.next_neighbours
    hops = [(*pair, False) for pair in pairs if not family.graph.has_edge(*pair)]
    if is_narrow or is_poor:
        hops += [(*edge, True) for edge in family.edges]
    return hops


def threshold(family: HoppingModel) -> float:
    """The standard errors from which a stray is clear."""
    return joint_quantile(_FALSE_STRAY, max(len(candidates(family, True)), 1))


def is_widespread(family: HoppingModel) -> bool:
    return any(spread != FREE for spread in family.strays.values())


def with_strays(estimate: HoppingFit, epsilon: float) -> HoppingFit:
    """The fit with the strays that the counts show; the same object if there are none."""
    least = _LEAST_SIZE * epsilon
    for _ in range(_MOST_SEARCHES):
        known = estimate.family.strays
        found = _search(estimate, least)
        if not found:
            break
        strays = known | {hop: spread for hop, (_, spread) in found.items()}
        sizes = estimate.stray_sizes | {hop: size for hop, (size, _) in found.items()}
        estimate = _pruned(estimate.refitted(strays=strays, stray_sizes=sizes), least)
        if estimate.family.strays.keys() == known.keys():
            break
    return estimate


def _pruned(estimate: HoppingFit, least: float) -> HoppingFit:
    """Without the free strays that proved to be 0 once the others were fitted."""
    sizes, errors = np.abs(estimate.values[STRAYS]), estimate.fit.standard_errors(STRAYS)
    is_clear = (sizes > threshold(estimate.family) * errors) & (sizes > least)
    rows = zip(estimate.family.strays.items(), is_clear, strict=True)
    kept = {hop: spread for (hop, spread), clear in rows if clear or spread != FREE}
    return estimate if len(kept) == len(sizes) else estimate.refitted(strays=kept)


def _search(estimate: HoppingFit, least: float) -> Found:
    """A few strays, or weak ones on many pairs, whichever explains more for its parameters."""
    family, goodness = estimate.family, estimate.fit.goodness
    pool = [hop for hop in candidates(family, goodness.is_poor) if hop not in family.strays]
    if not pool:
        return {}
    wider = attrs.evolve(family, strays=family.strays | dict.fromkeys(pool, FREE))
    likelihood = likelihood_of(wider, estimate.table)
    parameters = likelihood.parameters
    expansion = likelihood.expand(parameters.pack(estimate.start_for(wider)))
    new = parameters.indices(STRAYS)[len(family.strays) :]
    old = np.delete(np.arange(len(parameters)), new)
    total = expansion.information + np.diag(parameters.prior_information)
    inverse = inverted(total[np.ix_(old, old)])
    blocks = total[np.ix_(new, new)], total[np.ix_(new, old)]
    test = ScoreTest.of(expansion.score[new], *blocks, inverse, expansion.score[old])
    test = test.widened(goodness.variance_factor)
    most = max(_FEW, family.size // _SITES_A_STRAY)
    options = [_few(test, pool, least, threshold(family) ** 2, most)]
    if not is_widespread(family):
        options += [_many(test, pool, group, least) for group in _groups(family)]
    evidence, found = max(options, key=lambda option: option[0])
    return found if evidence > 0 else {}


def _few(
    test: ScoreTest, pool: list[Hop], least: float, clear: float, most: int
) -> tuple[float, Found]:
    """The clearest candidates, each tested with the earlier ones left free.

    Returns:
        The fall in chi-square beyond `clear` for each, and the strays.
    """
    scores, information = test.scores, test.information
    evidence = 0.0
    found: Found = {}
    for _ in range(most):
        values = scores / np.maximum(information.diagonal(), LEAST_INFORMATION)
        gains = np.where(np.abs(values) > least, scores * values, 0)
        gains[[pool.index(hop) for hop in found]] = 0
        best = int(np.argmax(gains))
        if gains[best] <= clear:
            break
        evidence += gains[best] - clear
        found[pool[best]] = abs(float(values[best])), FREE
        following = information[best] / max(information[best, best], LEAST_INFORMATION)
        scores = scores - following * scores[best]
        information = information - np.outer(following, information[best])
    return evidence, found


def _groups(family: HoppingModel) -> list[set[Hop]]:
    """All next neighbours; and those that share two neighbours, which are a grid's diagonals."""
    graph, pairs = family.graph, family.next_neighbours
    diagonals = [pair for pair in pairs if len(graph[pair[0]].keys() & graph[pair[1]].keys()) > 1]
    return [{(*pair, False) for pair in group} for group in (diagonals, pairs)]


def _many(test: ScoreTest, pool: list[Hop], group: set[Hop], least: float) -> tuple[float, Found]:
    """A stray on every pair of the group, each drawn from a normal law of the likeliest spread.

    Returns:
        Twice the gain in marginal log-likelihood beyond what chance gives, and the strays.
    """
    own = [index for index, hop in enumerate(pool) if hop in group]
    if len(own) <= _FEW:
        return 0.0, {}
    strengths, directions = np.linalg.eigh(test.information[np.ix_(own, own)])
    spreads = np.geomspace(min(least, FREE / 4) / 2, FREE / 4, _SPREADS)
    shrunk = 1 + np.outer(spreads**2, np.maximum(strengths, 0))
    explained = np.outer(spreads**2, (test.scores[own] @ directions) ** 2) / shrunk
    gains = (explained - np.log(shrunk)).sum(axis=1)
    best = int(np.argmax(gains))
    # The least spread is the likeliest for any that is too small to matter.
    evidence = float(gains[best]) - SIGNIFICANT if best else 0.0
    return evidence, {pool[index]: (spreads[best], spreads[best]) for index in own}
