/* Many steps in one call, so that Python can drive the exported library quickly through ctypes. */

#include "cellgauge.h"

static const cellgauge_cell *const cell = &cellgauge_exported_cell;

void batch_init(cellgauge_state *state, double soc_guess, double ambient_c)
{
    cellgauge_init(cell, state, (cellgauge_real)soc_guess, (cellgauge_real)ambient_c);
}

void batch_rest(cellgauge_state *state, double duration_s)
{
    cellgauge_rest(cell, state, (cellgauge_real)duration_s);
}

void batch_run(cellgauge_state *state, const cellgauge_sample *samples, cellgauge_output *outputs, int32_t count)
{
    for (int32_t index = 0; index < count; index++) {
        cellgauge_step(cell, state, &samples[index], &outputs[index]);
    }
}
