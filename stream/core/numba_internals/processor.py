"""Choose the processor that machine code is made for.

Every x86 processor that supports the level x86-64-v3 (AVX2 and FMA, since 2013) gets code for that
level, and not for its own model. So one wheel serves them all, and they all round alike. 64-bit ARM
gets generic code, and any other processor gets code for its own model. The target is part of every
stored kernel's cache key, so a kernel that was compiled for another target is never loaded.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba import config

# What x86-64-v3 adds to the first 64-bit processors, by LLVM's names.
_X86_64_V3_FEATURES = frozenset(
    {"cx16", "crc32", "popcnt", "sahf", "sse3", "ssse3", "sse4.1", "sse4.2"}
    | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
)
_ARM_64_NAMES = ("aarch64", "arm64")
OPTIMISATION_LEVEL = 3


class Processor(NamedTuple):
    """A target of compilation, in LLVM's terms."""

    triple: str  # The architecture and the operating system.
    name: str
    features: str  # Instruction sets that are added to or taken from those of `name`.


def choose_processor(triple: str, host_name: str, host_features: Mapping[str, bool]) -> Processor:
    """Return the portable target that a host can run, or else the host itself.

    `host_features` says whether the host and its operating system support each instruction set.
    """
    architecture = triple.partition("-")[0]
    supported = {name for name, is_supported in host_features.items() if is_supported}
    if architecture == "x86_64" and supported >= _X86_64_V3_FEATURES:
        return Processor(triple, "x86-64-v3", "")
    if architecture in _ARM_64_NAMES:  # Every such processor has vectors and fused multiplication.
        return Processor(triple, "generic", "")
    signed = (("+" if name in supported else "-") + name for name in sorted(host_features))
    return Processor(triple, host_name, ",".join(signed))


@cache
def target_processor() -> Processor:
    """Return this process's target. `NUMBA_CPU_NAME` and `NUMBA_CPU_FEATURES` can name another."""
    triple = llvm.get_process_triple()
    if config.CPU_NAME is not None or config.CPU_FEATURES is not None:
        return Processor(triple, config.CPU_NAME or "generic", config.CPU_FEATURES or "")
    try:
        features = dict(llvm.get_host_cpu_features())
    except RuntimeError:  # LLVM cannot tell on this system.
        return Processor(triple, "generic", "")
    if not config.ENABLE_AVX:
        features |= {name: False for name in features if name.startswith("avx")}
    return choose_processor(triple, llvm.get_host_cpu_name(), features)


@cache
def target_machine() -> Any:
    """Return LLVM's code generator for `target_processor`, whose output numba's engine can load."""
    processor = target_processor()
    target = llvm.Target.from_triple(processor.triple)
    relocations = {"x86": "static", "ppc": "pic"}  # As in numba's own code generator.
    return target.create_target_machine(
        cpu=processor.name,
        features=processor.features,
        opt=OPTIMISATION_LEVEL,
        reloc=relocations.get(target.name[:3], "default"),
        codemodel="jitdefault",
        jit=True,
    )
