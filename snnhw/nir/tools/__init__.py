"""What each tool means by its NIR files, and what its importer needs: one file a tool."""

from collections.abc import Mapping

from snnhw.nir.tools.base import Tool
from snnhw.nir.tools.hxtorch import HxTorch
from snnhw.nir.tools.lava_dl import LavaDl
from snnhw.nir.tools.norse import Norse
from snnhw.nir.tools.plain import Plain
from snnhw.nir.tools.rockpool import Rockpool
from snnhw.nir.tools.sinabs import Sinabs
from snnhw.nir.tools.snntorch import SnnTorch
from snnhw.nir.tools.spikingjelly import SpikingJelly
from snnhw.nir.tools.spyx import Spyx

PLAIN = Plain()
# The first with evidence is taken, and some of SpikingJelly's numbers are also snnTorch's.
_RECOGNISED = SpikingJelly(), SnnTorch(), Spyx(), Rockpool(), Norse()
TOOLS: Mapping[str, Tool] = {
    tool.name: tool for tool in (*_RECOGNISED, Sinabs(), HxTorch(), LavaDl(), PLAIN)
}
