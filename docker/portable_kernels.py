"""Every Python in the image imports this at its start. It makes numba compile for what most processors share.

The image's kernels then serve any x86-64 node with AVX2. On another, they would crash, so it compiles its own.
"""

import os

# x86-64-v3, in the names of /proc/cpuinfo
_NEEDED = "abm avx avx2 bmi1 bmi2 cx16 f16c fma lahf_lm movbe pni popcnt sse4_1 sse4_2 ssse3 xsave"


def settings(processor: str) -> dict[str, str]:
    fits = set(_NEEDED.split()) <= set(processor.split())
    return {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""} if fits else {}


if __name__ == "portable_kernels" and not {"NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"} & set(os.environ):
    with open("/proc/cpuinfo") as file:  # noqa: PTH123 (pathlib would slow every start)
        os.environ.update(settings(next((line for line in file if line.startswith("flags")), "")))
