/* The largest relative errors of the library's own exp and log, over every 499th float. */

#include <stdio.h>

#include "cellgauge_quick.h"

static double error(float found, float rounded, double exact)
{
    if (!isnormal(rounded)) {
        return (found == rounded || (isnan(found) && isnan(rounded))) ? 0.0 : 1.0;
    }
    return isfinite(found) ? fabs((double)found / exact - 1.0) : 1.0;
}

int main(void)
{
    double exp_error = 0.0, log_error = 0.0;
    for (uint64_t bits = 0u; bits <= UINT32_MAX; bits += 499u) {
        const float x = ((float_bits){.bits = (uint32_t)bits}).value;
        exp_error = fmax(exp_error, error(quick_expf(x), expf(x), exp((double)x)));
        log_error = fmax(log_error, error(quick_logf(x), logf(x), log((double)x)));
    }
    printf("%g %g %.9g %.9g\n", exp_error, log_error, (double)quick_expf(0.0f), (double)quick_logf(1.0f));
    return 0;
}
