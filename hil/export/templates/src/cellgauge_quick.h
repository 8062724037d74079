/*
 * exp, expm1, log and pow in float, in under half the instructions and flash of a small C library's; private
 * to the library. exp and log are good to 3 parts in 10^7, and expm1 to 6. log takes a subnormal for zero.
 */

#ifndef CELLGAUGE_QUICK_H
#define CELLGAUGE_QUICK_H

#include <math.h>
#include <stdint.h>

#include "cellgauge_bytes.h"

/* IEEE 754 single precision */
#define FLOAT_BIAS 127u
#define FLOAT_FRACTION_BITS 23u
#define FLOAT_SMALLEST 0x00800000u

/** A number past 87 either way gives zero or infinity, a little early. */
static inline float quick_expf(float x)
{
    /* The bits of 2^(j/32), less j << 18 */
    static const uint32_t roots[32] = {
        0x3F800000u, 0x3F7ECD87u, 0x3F7DAAC3u, 0x3F7C980Fu, 0x3F7B95C2u, 0x3F7AA43Au, 0x3F79C3D3u,
        0x3F78F4F0u, 0x3F7837F0u, 0x3F778D3Au, 0x3F76F532u, 0x3F767043u, 0x3F75FED7u, 0x3F75A15Bu,
        0x3F75583Fu, 0x3F7523F6u, 0x3F7504F3u, 0x3F74FBAFu, 0x3F7508A4u, 0x3F752C4Du, 0x3F75672Au,
        0x3F75B9BEu, 0x3F76248Cu, 0x3F76A81Eu, 0x3F7744FDu, 0x3F77FBB8u, 0x3F78CCDFu, 0x3F79B907u,
        0x3F7AC0C7u, 0x3F7BE4BAu, 0x3F7D257Du, 0x3F7E83B3u,
    };
    float result;
    if (fabsf(x) < 87.0f) {
        /* x = n ln(2)/32 + r. Adding 1.5 * 2^23 rounds n into the low bits; two parts keep r exact. */
        const uint32_t steps = bits_from_float((x * 46.166241f) + 12582912.0f);
        const float n = float_from_bits(steps) - 12582912.0f;
        const float r = (x - (n * 0.02166748046875f)) + (n * 6.6310763e-6f);
        const float root = float_from_bits(roots[steps % 32u] + (steps << 18u));
        result = root + (root * (r + (r * r * (0.5f + (r * (1.0f / 6.0f))))));
    } else {
        result = (x < 0.0f) ? 0.0f : (x * (float)INFINITY);
    }
    return result;
}

static inline float quick_expm1f(float x)
{
    float result;
    if (fabsf(x) < 0.25f) {
        const float tail = (1.0f / 24.0f) + (x * ((1.0f / 120.0f) + (x * (1.0f / 720.0f))));
        result = x + (x * x * (0.5f + (x * ((1.0f / 6.0f) + (x * tail)))));
    } else {
        result = quick_expf(x) - 1.0f;
    }
    return result;
}

static inline float quick_logf(float x)
{
    const uint32_t bits = bits_from_float(x);
    float result;
    /* Only positive, normal, finite numbers have these bits. */
    if ((bits - FLOAT_SMALLEST) < 0x7F000000u) {
        /* x = 2^n m, with m from sqrt(1/2) to sqrt(2). The constant is the bits of 1 less sqrt(1/2)'s. */
        const uint32_t biased = (bits + 0x004AFB0Du) >> FLOAT_FRACTION_BITS;
        const float m = float_from_bits(bits - ((biased - FLOAT_BIAS) << FLOAT_FRACTION_BITS));
        /* ln m = 2 atanh s */
        const float s = (m - 1.0f) / (m + 1.0f);
        const float z = s * s;
        const float series = 2.0f + (z * ((2.0f / 3.0f) + (z * ((2.0f / 5.0f) + (z * (2.0f / 7.0f))))));
        result = (((float)biased - (float)FLOAT_BIAS) * 0.69314718f) + (s * series);
    } else if (x < 0.0f) {
        result = (float)NAN;
    } else {
        result = (x < 1.0f) ? -(float)INFINITY : x;
    }
    return result;
}

/** For a base of zero or more. Its error is that of log, times the logarithm of the result. */
static inline float quick_powf(float base, float power)
{
    return (fabsf(power) > 0.0f) ? quick_expf(power * quick_logf(base)) : (1.0f + power);
}

#endif /* CELLGAUGE_QUICK_H */
