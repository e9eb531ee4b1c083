import pytest

import cirq_hamtest as ht
from tests import truth

TERMS = {"ZYI": 0.7, "IXZ": -0.5}


@pytest.mark.parametrize(
    ("tester", "options"),
    [(ht.BellTester, {}), (ht.MubTester, {}), (ht.EchoTester, {"max_terms": 2})],
)
def test_a_test_of_sparsity_estimates_the_support(tester, options):
    result = tester(truth.opaque_box(TERMS), ht.Sparse(2), epsilon=0.4, **options).run(seed=0)
    analysis = truth.round_trip(result).analysis
    assert analysis.support(ht.Sparse(2)) == ht.SupportedOn(TERMS)
    assert analysis.support(ht.Sparse(1)) == ht.SupportedOn("ZYI")
    assert analysis.support(ht.KLocal(2)) == ht.KLocal(2)
    with pytest.raises(TypeError, match="not a property"):
        analysis.support(2)
