"""Which networks for a cost layer are worth comparing on a device."""

from qiskit_mimo.circuit.networks import Network, general_network
from qiskit_mimo.circuit.own_circuit import OwnCircuit
from qiskit_mimo.circuit.short_networks import Size, short_networks, size_of
from qiskit_mimo.execution.batch import Shape
from qiskit_mimo.execution.device.template import logical_template

# The CNOTs in a two-qubit gate. Any other takes two.
_CNOTS = {"cx": 1, "cy": 1, "cz": 1, "ch": 1, "ecr": 1, "swap": 3, "barrier": 0}


def worthwhile_networks(shape: Shape, *, line: bool, rzz: bool) -> list[Network]:
    """The networks that no other beats in both gates and depth, with the fewest gates first."""
    general = general_network(shape.support, line=line, rzz=rzz)
    short = short_networks(shape.support) if line and shape.short_networks and shape.layers else []
    if not short:
        return [general]
    by_size: dict[Size, Network] = {}
    for network in (general, *short):
        by_size.setdefault(_size_with(network, shape), network)
    unbeaten = [size for size in by_size if not any(other.beats(size) for other in by_size)]
    return [by_size[size] for size in sorted(unbeaten)]


def _size_with(network: Network, shape: Shape) -> Size:
    """The size of one of our layers, or of a user's whole circuit.

    A user's own gates may need more SWAPs in the order in which a short network leaves the qubits.
    """
    if not isinstance(shape.layers, OwnCircuit):
        return size_of(network.steps[0])
    circuit = logical_template(*shape[:2], network, line=True, measured=False).circuit
    cnots = sum(_CNOTS.get(item.name, 2) for item in circuit.data if len(item.qubits) == 2)
    return Size(cnots, circuit.depth(lambda item: len(item.qubits) == 2))
