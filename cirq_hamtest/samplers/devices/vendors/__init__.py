"""The samplers of cirq-aqt, cirq-ionq and cirq-pasqal, whose packages are optional."""
