/* The members of the estimator's records by name, for programs that read and write tables. */

#ifndef COLUMNS_H
#define COLUMNS_H

#include <stddef.h>

#include "cellgauge.h"

typedef enum { COLUMN_REAL, COLUMN_INT, COLUMN_BOOL } column_kind;

typedef struct {
    const char *name;
    size_t offset;
    column_kind kind;
} column;

/* Each list ends with a null name. */
extern const column sample_columns[];
extern const column output_columns[];
extern const column state_columns[];

double column_get(const column *member, const void *record);

/** Set a COLUMN_REAL. By IEEE 754, a number too large for the precision becomes infinite. */
void column_set(const column *member, void *record, double value);

#endif /* COLUMNS_H */
