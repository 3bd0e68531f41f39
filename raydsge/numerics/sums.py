"""Sums that the compiler will not vectorise by itself, because that changes the order of the additions."""

from raydsge.numerics.jit import Floats, inlined


@inlined
def dot(a: Floats, b: Floats) -> float:
    s0 = s1 = s2 = s3 = 0.0
    for i in range(len(a) // 4):
        s0 += a[4 * i] * b[4 * i]
        s1 += a[4 * i + 1] * b[4 * i + 1]
        s2 += a[4 * i + 2] * b[4 * i + 2]
        s3 += a[4 * i + 3] * b[4 * i + 3]
    for i in range(len(a) // 4 * 4, len(a)):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)
