"""`python -m cirq_hamtest` is the hamtest command."""

from cirq_hamtest.cli import main

if __name__ == "__main__":
    main(prog_name="hamtest")
