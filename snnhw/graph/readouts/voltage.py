"""The outputs' voltages at the trial's end: the highest names the class, or each is a quantity."""

from snnhw.graph.readouts.base import Output, Readout, Value


class Voltage(Readout):
    kind: str = "voltage"

    title = "the outputs' voltage at the trial's end"
    reads_voltage = True

    def scores(self, output: Output) -> Value:
        return output.voltage
