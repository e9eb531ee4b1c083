import json
from pathlib import Path

import cirq
import matplotlib.pyplot as plt
import pytest

import cirq_hamtest as ht
from tests import chips, truth

QUBITS = [cirq.NamedQubit("<script>a</script>"), cirq.NamedQubit(r"$\bad{$")]
BOX = ht.HamiltonianBox({"XY": 0.5, "ZI": -0.3}, qubits=QUBITS)
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module", params=["bell", "noisy", "mub", "match", "echo"])
def result(request):
    tested = [ht.KLocal(1), ht.SupportedOn(cirq.X(QUBITS[0])), ht.Sparse(2)]
    protocol = {
        "mub": ht.MubTester(BOX, tested[:2], epsilon=0.4),
        "match": ht.MatchTester(BOX, {"XY": 0.5}, epsilon=0.2),
        "echo": ht.EchoLearner(BOX, epsilon=0.01, max_terms=2),
    }.get(request.param, ht.BellTester(BOX, tested, epsilon=0.3))
    return protocol.run(ht.QsimSampler(readout_error=0.01 * (request.param == "noisy")), seed=1)


def test_results_round_trip_and_can_still_be_asked(result):
    stored = truth.round_trip(result)
    assert stored == result
    assert str(stored) == str(result)
    for finding in getattr(result, "findings", ()):
        assert stored.analysis.finding(finding.property) == finding


def test_tables_hold_the_results_own_numbers(result):
    table = result.table()
    if isinstance(result, ht.PropertyResult):
        assert list(table.property) == [str(finding.property) for finding in result.findings]
        assert list(table.verdict) == [finding.verdict for finding in result.findings]
        ends = zip(table.distance_low, table.distance_high, strict=True)
        assert list(ends) == [finding.distance for finding in result.findings]
        assert table.shots_needed.dtype == float
    else:
        assert dict(zip(table.term, table.coefficient, strict=True)) == result.terms
        assert tuple(table.error_bar) == result.error_bars
        with pytest.raises(ValueError, match="Choose 'terms'"):
            result.table("gates")


def test_notebooks_get_escaped_names(result):
    page = result._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_plots_draw_the_results_own_numbers(result):
    _, given = plt.subplots()
    assert result.plot(given) is given
    if isinstance(result, ht.PropertyResult):
        assert tuple(given.lines[0].get_xdata()) == result.findings[0].distance
    else:
        assert [bar.get_height() for bar in given.patches] == pytest.approx([0.5, -0.3], abs=0.01)
        grid = result.plot_couplings()
        assert len(chips.edges(grid)) == 1
        grid.figure.canvas.draw()
    given.figure.canvas.draw()
    plt.close("all")


def test_verdicts_are_said_in_plain_words():
    result = ht.BellTester(BOX, [ht.KLocal(1), ht.KLocal(2)], epsilon=0.2, tolerance=0.1).run(
        seed=1
    )
    assert "1-local: far\n  A distance of 0.1 or less is ruled out." in str(result)
    assert "2-local: close\n  A distance of 0.2 or more is ruled out." in str(result)
    with pytest.raises(ValueError, match="2 findings"):
        _ = result.verdict


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("result-*.json")), ids=lambda path: path.name)
def test_stored_results_of_every_version_open_whole(path):
    stored = cirq.read_json(path)
    assert json.loads(cirq.to_json(stored)) == json.loads(path.read_text())
    for finding in getattr(stored, "findings", ()):
        again = stored.analysis.finding(finding.property)
        assert (again.verdict, again.violations) == (finding.verdict, finding.violations)
        assert again.distance == pytest.approx(finding.distance, rel=1e-5)


def test_a_result_from_a_later_release_is_refused(result):
    text = cirq.to_json(result).replace('"format_version": 1', '"format_version": 2')
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        cirq.read_json(json_text=text)
