/* For each calibration on standard input, after its size: what loading and mapping it give, and a drive. */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "cellgauge.h"

static double drive(const cellgauge_cell *cell)
{
    const cellgauge_sample sample = {3, 15, 20, (cellgauge_real)NAN, (cellgauge_real)NAN, (cellgauge_real)NAN};
    cellgauge_state state;
    cellgauge_output output;
    cellgauge_init(cell, &state, (cellgauge_real)NAN, (cellgauge_real)NAN);
    for (int step = 0; step < 100; step++) {
        cellgauge_step(cell, &state, &sample, &output);
    }
    return (double)output.usable_wh;
}

int main(void)
{
    printf("%.9g\n", drive(&cellgauge_exported_cell));
    for (uint32_t size; fread(&size, sizeof size, 1u, stdin) == 1u;) {
        /* Exactly `size` bytes, so that a sanitizer sees any read past them. */
        uint8_t *bytes = malloc(size);
        cellgauge_cell loaded = cellgauge_exported_cell;
        const cellgauge_cell *mapped = &cellgauge_exported_cell;
        size = (uint32_t)fread(bytes, 1u, size, stdin);
        const int load = (int)cellgauge_load_calibration(&loaded, bytes, size);
        const int map = (int)cellgauge_map_calibration(&mapped, bytes, size);
        printf("%d %d %.9g %.9g\n", load, map, drive(&loaded), drive(mapped));
        free(bytes);
    }
    return 0;
}
