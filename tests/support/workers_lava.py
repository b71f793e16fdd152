"""A Lava backend whose neurons raise. Only a worker may import this, since it imports Lava."""

from snnhw.backends.lava import neurons
from snnhw.backends.lava.stock import StockLava


class RaisingLava(StockLava):
    def load(self, compiled):
        advance = neurons.advance

        def fail_in_step_3(*arguments):
            if arguments[-1] == 3:
                raise OverflowError("step 3 is wrong")
            return advance(*arguments)

        neurons.advance = fail_in_step_3
        super().load(compiled)
