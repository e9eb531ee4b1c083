"""Writes h2.data: H2 in the STO-3G basis at 0.7414 angstrom, by the Jordan-Wigner map, in hartree.

The integrals ship with OpenFermion (Apache-2.0), which only this script needs:

    pip install openfermion
    python examples/make_h2.py
"""

from pathlib import Path

import openfermion

data = Path(openfermion.config.DATA_DIRECTORY) / "H2_sto-3g_singlet_0.7414"
molecule = openfermion.MolecularData(filename=str(data))
operator = openfermion.jordan_wigner(molecule.get_molecular_hamiltonian())
operator.compress()
Path(__file__).with_name("h2.data").write_text(f"QubitOperator:\n{operator}\n")
