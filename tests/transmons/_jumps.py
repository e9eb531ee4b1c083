"""One state vector a shot, with quantum jumps: for slow noise that would need a large grid."""

import numpy as np

# Kraus operators less likely than this are dropped: no run has the shots to see one.
NEGLIGIBLE = 1e-11
# Each ket gives one shot, so single precision is enough.
KET = np.complex64


def kraus_operators(superoperators):
    """Of independent channels on a group's sites, with the likeliest first."""
    operators = np.ones((1, 1, 1))
    for superoperator in superoperators:
        levels = round(len(superoperator) ** 0.5)
        choi = superoperator.reshape((levels,) * 4).swapaxes(1, 2).reshape(superoperator.shape)
        weights, vectors = np.linalg.eigh(choi)
        site = (vectors * np.sqrt(weights.clip(0))).T[::-1].reshape(-1, levels, levels)
        operators = np.kron(operators, site)
        operators = operators[(abs(operators) ** 2).sum(axis=(1, 2)) > NEGLIGIBLE]
    return operators


class JumpChannel:
    """A unitary and then decay, for each group, on unnormalized kets by group and shot.

    Only a few shots are looked at for a jump, as often as the least stable state would make one.
    Each of those jumps at its own chance divided by that, which leaves every chance exact.
    """

    def __init__(self, unitaries, decays, rng):
        by_group = [kraus_operators(sites) for sites in zip(*decays, strict=True)]
        most = max(map(len, by_group))
        padded = [np.pad(kraus, ((0, most - len(kraus)), (0, 0), (0, 0))) for kraus in by_group]
        operators = np.array(padded) @ unitaries[:, None]
        self.no_jump = operators[:, 0].swapaxes(1, 2).astype(KET, order="C")
        self.stacked = operators.reshape(len(operators), -1, operators.shape[-1]).astype(KET)
        self.highest_chance = max(
            0, 1 - np.linalg.svd(operators[:, 0], compute_uv=False).min() ** 2
        )
        self.rng = rng

    def __call__(self, kets):
        after = kets @ self.no_jump
        count, shots, size = kets.shape
        looked_at = self.rng.binomial(count * shots, self.highest_chance)
        if not looked_at:
            return after
        group, shot = np.divmod(self.rng.choice(count * shots, looked_at, replace=False), shots)
        before = kets[group, shot]
        before /= np.linalg.norm(before, axis=1, keepdims=True)
        stacked = self.stacked[group] if count > 1 else self.stacked
        branches = (stacked @ before[:, :, None]).reshape(looked_at, -1, size)
        bounds = (abs(branches[:, 1:]) ** 2).sum(axis=2).cumsum(axis=1)
        draws = self.highest_chance * self.rng.random((looked_at, 1))
        # A draw beyond the last bound wraps round to the branch with no jump.
        taken = ((draws >= bounds).sum(axis=1) + 1) % branches.shape[1]
        after[group, shot] = branches[np.arange(looked_at), taken]
        return after
