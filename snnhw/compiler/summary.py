"""What a model or a compiled network holds, as plain data for JSON, text and reports."""

from dataclasses import asdict
from typing import Any

import numpy as np

from snnhw.compiler.overflow import current_can_wrap
from snnhw.compiler.rules import Design
from snnhw.compiler.schedule import steps_for_half_period
from snnhw.graph import network
from snnhw.graph.compiled import Compiled, FixedPoint, LayerNotes, Population
from snnhw.graph.ends import quantity_names, readout_of
from snnhw.graph.network import Network
from snnhw.graph.target import Target
from snnhw.integer.arithmetic import largest_integer
from snnhw.neurons.registry import STEPS


def summarise_model(net: Network) -> dict[str, Any]:
    return {
        "neuron": net.neuron.as_dict(),
        "duration": float(net.duration),
        "dt": net.dt,
        "inputs": net.inputs,
        "readout": readout_of(net).kind,
        "layers": [_trained_layer(population) for population in net.populations],
    }


def _trained_layer(population: network.Population) -> dict[str, Any]:
    incoming = population.incoming
    delays = [p.delays for p in incoming if p.delays is not None]
    weights = [p.weights for p in incoming if p.weights.size]
    return {
        "name": population.name,
        "neuron": population.neuron.as_dict() | dict.fromkeys(population.parameters, "per neuron"),
        "neurons": population.size,
        "weights": sum(int(w.size) for w in weights),
        "largest_weight": max((float(np.abs(w).max()) for w in weights), default=0.0),
        "recurrent": any(p.source == population.name for p in incoming),
        "longest_delay": max((float(d.max()) for d in delays), default=0.0),
        "projections": [{"source": p.source, "kind": p.connectivity.kind} for p in incoming],
    }


def summarise(compiled: Compiled, target: Target | None = None) -> dict[str, Any]:
    """Layers, timing, cores and violations on `target`, by default the network's own."""
    design = Design(compiled, target or compiled.target)
    violations = design.check()
    return {
        "target": design.target.name,
        "recipe": compiled.recipe.name,
        "fits": not violations,
        "violations": [asdict(violation) for violation in violations],
        "inputs": int(compiled.inputs),
        "encoder": None if compiled.encoder is None else compiled.encoder.kind,
        "input_scale": compiled.input_scale,
        "readout": readout_of(compiled).kind,
        "classes": list(readout_of(compiled).classes) or None,
        **({"quantities": list(names)} if (names := quantity_names(compiled)) else {}),
        "weight_bits": int(compiled.weight_bits),
        "steps": int(compiled.steps),
        "dt": float(compiled.dt),
        "latency_steps": int(compiled.population(compiled.output).start),
        **({"tuned_for": compiled.tuned_for.model_dump()} if compiled.tuned_for else {}),
        "total_steps": int(compiled.total_steps),
        "period_steps": design.wiring.period,
        "steps_for_half_period": None
        if readout_of(compiled).streams
        else steps_for_half_period(compiled),
        "unconfirmed": design.wiring.unconfirmed(),
        "layers": [_layer(design, population) for population in compiled.populations],
        "cores": [asdict(core) for core in design.cores],
        "cores_available": design.target.cores,
        "core_limits": design.core_limits,
    }


def _layer(design: Design, population: Population) -> dict[str, Any]:
    compiled, name = design.compiled, population.name
    incoming = compiled.incoming(name)
    delays = [int(p.delays.max()) for p in incoming if p.delays is not None]
    notes = compiled.notes.get(name, LayerNotes())
    return {
        "name": name,
        "model": population.label,
        "neurons": int(population.size),
        "start": int(population.start),
        "sources": list(dict.fromkeys(p.source for p in incoming)),
        "synapses": sum(len(p.entries().values) for p in compiled.learned(name)),
        "longest_delay": max(delays, default=0),
        "cores": sum(core.population == name for core in design.cores),
        "current_can_wrap": current_can_wrap(compiled, population),
        **notes.model_dump(exclude={"weight_range", "silenced"}),
        **(
            {"registers": _registers(population, fixed)}
            if (fixed := population.fixed_point)
            else {}
        ),
    }


def _registers(population: Population, fixed: FixedPoint) -> list[dict[str, Any]]:
    """In the units of the neuron's own equations."""
    step = STEPS[population.model]
    return [
        {
            "name": name,
            "bits": step.state_bits,
            "holds": float(units.max() * largest_integer(step.state_bits)),
            "last_bit": float(units.max()),
            "error": float(error),
        }
        for name, units, error in zip(step.registers, fixed.units, fixed.errors, strict=False)
    ]
