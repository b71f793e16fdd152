"""What a model or a compiled network holds, as plain data for JSON, text and reports."""

from dataclasses import asdict
from typing import Any

import numpy as np

from snnhw.compiler.rules import Design
from snnhw.ir.compiled import CLOCK, Compiled, LayerNotes, Population
from snnhw.ir.model import Model
from snnhw.ir.target import Target


def summarise_model(model: Model) -> dict[str, Any]:
    layers = []
    for layer in model.layers:
        matrices = [w for w in (layer.weights, layer.recurrent) if w is not None]
        layers.append(
            {
                "neurons": len(layer.weights),
                "weights": sum(int(w.size) for w in matrices),
                "largest_weight": max(float(np.abs(w).max()) for w in matrices),
                "recurrent": layer.recurrent is not None,
                "longest_delay": 0.0 if layer.delays is None else float(layer.delays.max()),
            }
        )
    return {
        "neuron": model.neuron.model_dump(),
        "duration": float(model.duration),
        "inputs": model.inputs,
        "layers": layers,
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
        "classes": None if compiled.readout is None else list(compiled.readout.classes),
        "weight_bits": int(compiled.weight_bits),
        "steps": int(compiled.steps),
        "dt": float(compiled.dt),
        "latency_steps": int(compiled.population(compiled.output).start),
        "total_steps": int(compiled.total_steps),
        "layers": [_layer(design, population) for population in compiled.populations],
        "cores": [asdict(core) for core in design.cores],
        "cores_available": design.target.cores,
        "core_limits": design.core_limits,
    }


def _layer(design: Design, population: Population) -> dict[str, Any]:
    compiled, name = design.compiled, population.name
    incoming = [p for p in compiled.projections if p.target == name]
    notes = compiled.notes.get(name, LayerNotes())
    return {
        "name": name,
        "model": population.model,
        "neurons": int(population.size),
        "start": int(population.start),
        "sources": list(dict.fromkeys(p.source for p in incoming)),
        "synapses": sum(len(p.entries().values) for p in incoming if p.source != CLOCK),
        "longest_delay": max(
            (int(p.delays.max()) for p in incoming if p.delays is not None), default=0
        ),
        "cores": sum(core.population == name for core in design.cores),
        **notes.model_dump(exclude={"weight_range", "silenced"}),
    }
