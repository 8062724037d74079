/* What cellgauge_saved.c needs of the estimator; private to the library. */

#ifndef CELLGAUGE_PRIVATE_H
#define CELLGAUGE_PRIVATE_H

#include "cellgauge.h"

#ifdef __cplusplus
extern "C" {
#endif

cellgauge_real cellgauge_mean_ocv(const cellgauge_cell *cell);

bool cellgauge_is_same_cell(const cellgauge_cell *cell, const cellgauge_learned *learned,
                            cellgauge_real series, cellgauge_real parallel, cellgauge_real mean_ocv_v);

void cellgauge_resume_format_1(const cellgauge_cell *cell, cellgauge_state *state,
                               const cellgauge_format1 *old);

#ifdef __cplusplus
}
#endif

#endif /* CELLGAUGE_PRIVATE_H */
