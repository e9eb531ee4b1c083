"""Which finds of exchange are kept."""

import numpy as np

from cirq_hamtest.learners.layer._exchange import Exchange, _without_second_order


def test_a_faint_find_counts_unless_both_of_its_gates_have_clearer_exchange():
    clarities = {(0, 2): 1.2, (1, 2): 20.0, (0, 3): 3.0, (3, 4): 1.1}
    finds = {pair: Exchange(np.zeros(4), np.ones(4), 0.0, 64, x) for pair, x in clarities.items()}
    owner = {qubit: qubit // 2 for qubit in range(6)}
    assert list(_without_second_order(finds, owner)) == [(0, 3), (1, 2), (3, 4)]
