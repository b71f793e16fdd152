"""Neurons that are given as equations: published ones, and seeded random ones."""

import textwrap

import numpy as np

import snnhw

# Times are in seconds. Each steps by a sixth of its fastest time constant or so, on spoken digits.
RESTATED_LIF = {
    "name": "restated",
    "state": {"v": 0.0, "i": 0.0},
    "parameters": {"tau": 0.04, "tau_syn": 0.01},
    "step": """
        i += input
        v = exp(-dt / tau) * v + (exp(-dt / tau) - exp(-dt / tau_syn)) * tau_syn / (tau - tau_syn) * i
        i *= exp(-dt / tau_syn)
    """,  # noqa: E501
    "spike": "v > 1",
    "reset": "v = 0",
}
PUBLISHED = {
    # Izhikevich (2003), regular spiking. A millisecond of his is `ms` of the data's time.
    "izhikevich": {
        "state": {"v": -70.0, "u": -14.0},
        "parameters": {"a": 0.02, "b": 0.2, "c": -65.0, "d": 8.0, "ms": 0.007},
        "step": """
            v += dt / ms / 2 * (0.04 * v**2 + 5 * v + 140 - u) + input / 2
            v += dt / ms / 2 * (0.04 * v**2 + 5 * v + 140 - u) + input / 2
            u += dt / ms * a * (b * v - u)
        """,
        "spike": "v >= 30",
        "reset": "v = c; u += d",
        "time_constants": ["ms"],
    },
    # Brette and Gerstner (2005), with the current over the leak's conductance, in millivolts.
    "adex": {
        "state": {"v": -70.6, "w": 0.0},
        "parameters": {
            **{"tau": 0.0375, "tau_w": 0.576, "rest": -70.6, "knee": -50.4},
            **{"slope": 2.0, "a": 0.133, "b": 2.68},
        },
        "step": """
            w += dt / tau_w * (a * (v - rest) - w)
            v += dt / tau * (rest - v + slope * exp((v - knee) / slope) - w) + input
        """,
        "spike": "v > knee + 5 * slope",
        "reset": "v = rest; w += b",
    },
    # Bellec et al. (2020): a threshold that adapts, a reset by subtraction, and a refractory time.
    "alif": {
        "state": {"v": 0.0, "a": 0.0, "wait": 0.0},
        "parameters": {"tau": 0.04, "tau_a": 0.4, "beta": 0.2},
        "step": "v = exp(-dt / tau) * v + input; a *= exp(-dt / tau_a); wait = max(wait - 1, 0)",
        "spike": "v > 1 + beta * a and wait <= 0",
        "reset": "v -= 1 + beta * a; a += 1; wait = 2",
    },
}


def published(name):
    return snnhw.CustomNeuron(name=name, **PUBLISHED[name])


def random_keys(seed):
    """Leaky states, coupled through random terms. Some such neurons are unstable or undefined."""
    rng = np.random.default_rng(seed)
    states = ["v", "w", "x"][: rng.integers(1, 4)]
    parameters = {f"tau_{name}": float(rng.uniform(2, 30)) for name in states}

    def number():
        value = round(float(rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 0.3)), 3)
        if rng.random() < 0.5 or len(parameters) > 12:
            return f"({value})"
        parameters[name := f"p{len(parameters)}"] = value
        return name

    def term(depth):
        if not depth or rng.random() < 0.2:
            return str(rng.choice(states)) if rng.random() < 0.8 else number()
        forms = [
            *(
                "{} + {}",
                "{} - {}",
                "{} * {}",
                "{} / (1 + ({})**2)",
                "({})**2",
                "({})**3",
                "{} / {}",
            ),
            *("min({}, {})", "max({}, {})", "abs({})", "where({} > {}, {}, {})", "({} <= {}) * {}"),
            *("exp({})", "exp(-abs({}))", "1 / (1 + exp({}))", "sqrt(abs({}))", "sqrt({})"),
            *("sin({})", "cos({})", "sin(3 * {})"),
        ]
        form = str(rng.choice(forms))
        return f"({form.format(*(term(depth - 1) for _ in range(form.count('{}'))))})"

    step = [f"{x} += dt / tau_{x} * ({number()} * {term(2)} - {x})" for x in states]
    step[0] += " + input"
    other = rng.choice(states[1:] or states)
    spikes = ["v > 1", "v >= 1", f"v > 1 + 0.2 * {other}", f"v > 1 and {other} < 2", "v * v > 1"]
    resets = ["v = 0", "v -= 1", f"v = 0; {other} += 0.3", f"v = 0.1 * sin({other})"]
    return {
        "name": f"random{seed}",
        "state": {name: round(float(rng.uniform(0, 0.3)), 2) for name in states},
        "parameters": parameters,
        "step": "\n".join(step),
        "spike": str(rng.choice(spikes)),
        "reset": str(rng.choice(resets)),
    }


def small_network(neuron, seed=0, steps=40, dt=1.0, inputs=8, sizes=(6, 4), weight=0.4):
    rng = np.random.default_rng(seed)
    layers = tuple(
        snnhw.Layer(
            weight * rng.normal(0.3, 1, (size, sources)), np.full(size, neuron.start_voltage)
        )
        for sources, size in zip((inputs, *sizes), sizes, strict=False)
    )
    return snnhw.Network(layers, neuron, duration=steps * dt, steps=steps)


def random_events(net, samples, seed):
    rng, dt = np.random.default_rng(seed), net.duration / net.steps
    fired = rng.random((samples, net.steps, net.inputs)) < 0.15
    times = np.where(fired, dt * np.arange(net.steps)[:, None], np.inf).reshape(samples, -1)
    return snnhw.Events.from_padded(times, np.tile(np.arange(net.inputs), net.steps))


def worst_errors(keys, compiled, inputs):
    """For each register of the first layer, its error in a step as a share of the stated one.

    Python itself runs the texts, so nothing of snnhw's parser is in the expected values. A step in
    which a comparison is nearly a tie, or a register is full, has no stated error.
    """
    from snnhw.backends import kit
    from snnhw.compiler.routes import compiled_routes, summed

    first, widths = compiled.populations[0], kit.Widths.of(compiled.target)
    shape = compiled.steps, len(inputs), first.size
    totals = summed(compiled_routes(compiled, first.name), {"input": inputs}, shape)
    functions = {name: getattr(np, name) for name in ("abs", "where", "exp", "sqrt", "sin", "cos")}
    functions |= {"min": np.minimum, "max": np.maximum, "dt": compiled.dt, **keys["parameters"]}
    fixed, parameters = first.fixed_point, {k: x.astype(int) for k, x in first.parameters.items()}
    units = dict(zip(keys["state"], fixed.units, strict=False))
    registers, shares = kit.STEPS[first.model].initial(parameters), []

    def in_python(start, total, fired):
        names = {**functions, **start, "input": total}
        with np.errstate(all="ignore"):
            exec(textwrap.dedent(keys["step"]), names)
            stepped = {name: names[name].copy() for name in units}
            exec(keys["reset"], names)
        return np.array([np.where(fired, names[name], stepped[name]) for name in units])

    for total in totals:
        before = {name: registers[name] * unit + 0 * total for name, unit in units.items()}
        after = kit.advance(
            kit.NUMPY, first.model, registers, parameters, total.astype(int), widths
        )
        registers, total = after.registers, total * first.weight_unit
        found = np.array([registers[name] * unit + 0 * total for name, unit in units.items()])
        error = np.abs(found - in_python(before, total, after.spike))
        shares.append((error / (fixed.errors[:, None, None] + 1e-30))[:, ~after.saturated])
    return np.concatenate(shares, axis=1)
