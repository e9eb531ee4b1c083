"""Test and learn an unknown Hamiltonian from black-box access to its time evolution.

The names in `__all__` are the public API. The subpackages are private.
"""

import lazy_loader

from cirq_hamtest import _resolver

# The public names are listed in __init__.pyi, and each is imported when it is first used. Nothing
# here may import Cirq: `hamtest --help` runs this file too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_resolver.install()
