import pytest

import cirq_hamtest as ht


@pytest.fixture
def read(tmp_path):
    """Reads text, or bytes, as the file h.dat."""

    def read(content, **options):
        path = tmp_path / "h.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ht.read_hamiltonian(path, **options)

    return read
