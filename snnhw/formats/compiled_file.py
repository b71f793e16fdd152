"""`compiled.onnx`: a graph that runs on its own, and a description that points into it.

The description is `Compiled` as JSON. In place of each array that the graph reads it names the
graph's own tensor, and a checksum binds the two, so they cannot come to differ unnoticed.
"""

import os

import numpy as np

from snnhw.compiler.compiled_checks import check_compiled
from snnhw.errors import InputError
from snnhw.files import PathLike, write_atomically
from snnhw.formats.model_file import is_c, suffix_kind
from snnhw.formats.onnx_file import array_reference, assemble, read_onnx, to_bytes
from snnhw.formats.plain import PlainError, from_plain, map_plain_arrays, to_plain
from snnhw.formats.version_1 import holds_compiled, upgrade_compiled
from snnhw.graph.compiled import Compiled, require_compiled
from snnhw.netx.layout import is_net
from snnhw.signals.encoders import file_version


def write_compiled(compiled: Compiled, path: PathLike) -> None:
    """Write a compiled network as one ONNX file, which onnxruntime can also run on its own.

    Args:
        compiled: The network.
        path: Where to write it, with a name that ends in `.onnx`. A file there is replaced.
            A name that ends in `.c` gives the network as C, with its header beside it, and one
            that ends in `.net` gives it for lava-dl's `netx`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> snnhw.write_compiled(compiled, "compiled.onnx")
        >>> snnhw.read_compiled("compiled.onnx").output
        'layer0'
    """
    from snnhw.compiler.onnx_graph.network import standalone_network

    require_compiled(compiled)
    if suffix_kind(path) and not is_net(path):
        raise InputError(f"{path}: a compiled network is an ONNX file; end its name in .onnx")
    check_compiled(compiled, path)
    if is_c(path):
        from snnhw.firmware.export import write_c

        write_c(compiled, path)
        return
    if is_net(path):
        from snnhw.netx.export import net_bytes

        write_atomically(path, net_bytes(compiled, path))
        return
    # The round trip gives each place its own array object, by which its tensor is then found.
    compiled = from_plain(Compiled, map_plain_arrays(to_plain(compiled), np.ndarray.view))
    network = standalone_network(compiled)
    description = map_plain_arrays(
        to_plain(compiled), lambda array: array_reference(array, network.tensors.get(id(array)))
    )
    functions = list(network.functions.values())
    version = (
        3
        if compiled.tuned_for
        or compiled.target.needs_version_3
        or (compiled.origin and compiled.origin.needs_version_3)
        else file_version(compiled.encoder, 1 if holds_compiled(compiled) else 2)
    )
    proto = assemble("compiled", network.graph, description, functions, version)
    proto.doc_string = (
        f"A spiking network in integers, compiled for {compiled.target.name}, on a chip with no "
        "imperfections."
    )
    write_atomically(path, to_bytes(proto, path))


def read_compiled(path: PathLike) -> Compiled:
    """Read a compiled network. It needs no JAX.

    Args:
        path: A file from `write_compiled`, `snnhw compile` or `snnhw run`.

    Returns:
        The network, with its target, encoder and read-out.

    Raises:
        InputError: If the file is missing, damaged or edited, or holds a network that is not
            compiled.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> snnhw.write_compiled(compiled, "compiled.onnx")
        >>> snnhw.read_compiled("compiled.onnx").target.name
        'loihi2'
    """
    # A missing file is reported as missing, whatever its suffix.
    file = None if suffix_kind(path) and os.path.isfile(path) else read_onnx(path)
    if file is None or file.kind != "compiled":
        raise InputError(
            f"{path}: is a model, and a compiled network is needed here; make one with "
            f"`snnhw compile {path} --target loihi2 --out compiled.onnx`"
        )
    tensors = {tensor.name: tensor for tensor in file.proto.graph.initializer}
    try:
        compiled = from_plain(Compiled, file.with_arrays(file.description, tensors))
    except PlainError as error:
        raise file.corrupt(str(error)) from None
    except RecursionError:
        raise file.corrupt("its description is nested too deeply") from None
    check_compiled(compiled, path)
    if not file.checksum_matches():
        raise InputError(
            f"{path}: is corrupt or was edited: its checksum does not match, so its graph and its "
            "description may differ; compile it again"
        )
    return upgrade_compiled(compiled) if file.version == 1 else compiled
