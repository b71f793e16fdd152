"""JAX's compiled code on disk, so that a command starts sooner the second time.

Only commands do this: a program that imports snnhw keeps its own JAX settings.
"""

import os
import zlib


def keep_compiled_code() -> None:
    """Must come before JAX is imported. JAX's own environment variables take precedence."""
    import platformdirs
    from llvmlite import binding

    disabled = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "false")
    if disabled or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        # Machines with different processors may share a home folder.
        processor = zlib.crc32(binding.get_host_cpu_features().flatten().encode())
        folder = platformdirs.user_cache_path("snnhw") / "jax" / f"{processor:08x}"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # which costs only time
    if os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
