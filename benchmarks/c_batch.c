/* Many steps in one call, so that Python can drive the exported library quickly through ctypes. */

#include "cellgauge.h"

typedef struct {
    cellgauge_sample sample;
    cellgauge_real coldest_c;
    cellgauge_real hottest_c;
} readings;

const uint32_t batch_saved_bytes = CELLGAUGE_SAVED_BYTES;

void batch_run(const cellgauge_cell *cell, cellgauge_state *state, const readings *given,
               cellgauge_output *outputs, int32_t count)
{
    for (int32_t index = 0; index < count; index++) {
        cellgauge_note_probes(cell, state, given[index].coldest_c, given[index].hottest_c);
        cellgauge_step(cell, state, &given[index].sample, &outputs[index]);
    }
}
