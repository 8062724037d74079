/* The largest relative errors of the library's own exp, expm1 and log, over every 499th float. */

#include <stdio.h>

#include "cellgauge_quick.h"

static double error(float found, double exact)
{
    if (!isfinite(exact) || exact == 0.0) {
        return ((double)found == exact || (isnan(found) && isnan(exact))) ? 0.0 : 1.0;
    }
    return isfinite(found) ? fabs((double)found / exact - 1.0) : 1.0;
}

int main(void)
{
    double exp_error = 0.0, expm1_error = 0.0, log_error = 0.0;
    for (uint64_t bits = 0u; bits <= UINT32_MAX; bits += 499u) {
        const float x = float_from_bits((uint32_t)bits);
        const double power = (fabsf(x) >= 87.0f) ? (double)(x * INFINITY) : (double)x;
        exp_error = fmax(exp_error, error(quick_expf(x), exp(power)));
        expm1_error = fmax(expm1_error, error(quick_expm1f(x), expm1(power)));
        const bool subnormal = x > 0.0f && fpclassify(x) == FP_SUBNORMAL;
        log_error = fmax(log_error, error(quick_logf(x), log(subnormal ? 0.0 : (double)x)));
    }
    if (quick_powf(0.0f, 0.0f) != 1.0f || quick_powf(0.0f, 0.5f) != 0.0f
        || error(quick_powf(0.01f, 1.5f), 0.001) > 2e-6) {
        return 1;
    }
    printf("%g %g %g %.9g %.9g\n", exp_error, expm1_error, log_error, (double)quick_expf(0.0f),
           (double)quick_logf(1.0f));
    return 0;
}
