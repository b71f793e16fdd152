"""What each tool means by its NIR files, and what its importer needs: one file a tool."""

from collections.abc import Mapping

from snnhw.nir.tools.base import Tool
from snnhw.nir.tools.norse import Norse
from snnhw.nir.tools.plain import Plain
from snnhw.nir.tools.rockpool import Rockpool
from snnhw.nir.tools.sinabs import Sinabs
from snnhw.nir.tools.snntorch import SnnTorch
from snnhw.nir.tools.spyx import Spyx

PLAIN = Plain()
TOOLS: Mapping[str, Tool] = {
    tool.name: tool for tool in (SnnTorch(), Spyx(), Rockpool(), Norse(), Sinabs(), PLAIN)
}
