/*
 * exp and log in float, in under half the instructions of a small C library's; private to the library.
 * They are good to 3 parts in 10^7, and leave unusual arguments to <math.h>.
 */

#ifndef CELLGAUGE_QUICK_H
#define CELLGAUGE_QUICK_H

#include <math.h>
#include <stdint.h>

#include "cellgauge_bytes.h"

/* IEEE 754 single precision */
#define FLOAT_BIAS 127u
#define FLOAT_FRACTION_BITS 23u

static inline float quick_expf(float x)
{
    /* 2^(j/32) */
    static const float roots[32] = {
        1.0f, 1.0218972f, 1.0442737f, 1.0671405f, 1.0905077f, 1.1143868f, 1.1387886f, 1.1637249f, 1.1892071f,
        1.2152474f, 1.2418578f, 1.269051f, 1.2968396f, 1.3252367f, 1.3542556f, 1.38391f, 1.4142135f,
        1.4451808f, 1.4768262f, 1.5091645f, 1.5422108f, 1.5759809f, 1.6104903f, 1.6457555f, 1.6817929f,
        1.7186193f, 1.7562522f, 1.7947091f, 1.8340081f, 1.8741677f, 1.9152066f, 1.9571441f,
    };
    if (!(fabsf(x) < 87.0f)) {
        return expf(x);
    }
    /* x = n ln(2)/32 + r. The bias makes the cast round down; ln(2)/32 is in two parts to keep r exact. */
    const float bias = 32.0f * (float)FLOAT_BIAS;
    const float steps = (x * 46.166241f) + (bias + 0.5f);
    const uint32_t biased = (uint32_t)steps;
    const float n = (float)biased - bias;
    const float r = (x - (n * 0.02166748046875f)) + (n * 6.6310763e-6f);
    const float octave = float_from_bits((biased / 32u) << FLOAT_FRACTION_BITS);
    const float root = roots[biased % 32u];
    return octave * (root + (root * (r + (r * r * (0.5f + (r * (1.0f / 6.0f)))))));
}

static inline float quick_logf(float x)
{
    const uint32_t bits = bits_from_float(x);
    /* Only positive, normal, finite numbers have these bits. */
    if ((bits - 0x00800000u) >= 0x7F000000u) {
        return logf(x);
    }
    /* x = 2^n m, with m from sqrt(1/2) to sqrt(2). The constant is the bits of 1 less sqrt(1/2)'s. */
    const uint32_t biased = (bits + 0x004AFB0Du) >> FLOAT_FRACTION_BITS;
    const float m = float_from_bits(bits - ((biased - FLOAT_BIAS) << FLOAT_FRACTION_BITS));
    /* ln m = 2 atanh s */
    const float s = (m - 1.0f) / (m + 1.0f);
    const float z = s * s;
    const float series = 2.0f + (z * ((2.0f / 3.0f) + (z * ((2.0f / 5.0f) + (z * (2.0f / 7.0f))))));
    return (((float)biased - (float)FLOAT_BIAS) * 0.69314718f) + (s * series);
}

#endif /* CELLGAUGE_QUICK_H */
