"""Qiskit's high-level-synthesis plugin "PauliEvolution.rtr"."""

from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

from .rtr import RTRSynthesis, configured

# Qiskit mixes these into the user's options.
_QISKIT_KEYS = frozenset(
    {
        "hls_data",
        "input_qubits",
        "num_clean_ancillas",
        "num_dirty_ancillas",
        "optimization_level",
        "optimization_metric",
        "qubit_tracker",
    }
)


class RTREvolutionPlugin(HighLevelSynthesisPlugin):
    """Compile a ``PauliEvolutionGate``, with the options of :class:`.RTRSynthesis`."""

    def run(
        self,
        high_level_object: Any,
        coupling_map: Any = None,
        target: Any = None,
        qubits: Any = None,
        **options: Any,
    ) -> QuantumCircuit | None:
        """Return the wall, or None to leave a free time without ``max_time`` to the next method.

        With no further method that is an error, as Qiskit would take one Lie-Trotter step.
        """
        own = getattr(high_level_object, "synthesis", None)
        config = {name: value for name, value in options.items() if name not in _QISKIT_KEYS}
        synthesis = configured(own if isinstance(own, RTRSynthesis) else RTRSynthesis(), config)
        is_free = high_level_object.is_parameterized() and synthesis.max_time is None
        if is_free and "hls_data" in options:
            last = options["hls_data"].hls_config.methods[high_level_object.name][-1]
            if (last[0] if isinstance(last, tuple) else last) not in ("rtr", self):
                return None
        return synthesis.synthesize(high_level_object)
