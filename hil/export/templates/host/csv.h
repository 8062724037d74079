/* Reading comma-separated numbers by their header. A fault ends the program with a message and status 2. */

#ifndef CSV_H
#define CSV_H

#include <stdbool.h>
#include <stdio.h>

#include "columns.h"

#define CSV_LONGEST_LINE 1000000
#define CSV_MOST_COLUMNS 10000
#define CSV_ABSENT (-1)

typedef struct {
    char text[CSV_LONGEST_LINE + 1];
    char *fields[CSV_MOST_COLUMNS];
    int count;
} csv_line;

/** Too large for a stack: make it static. */
typedef struct {
    FILE *file;
    const char *name;
    long line_number;
    csv_line header;
    csv_line row;
} csv_reader;

/** Read the header. `name` is for messages. */
void csv_begin(csv_reader *reader, FILE *file, const char *name);

/** Read the next row that is not blank; false at the end. */
bool csv_next(csv_reader *reader);

/** The index of a column, or CSV_ABSENT. */
int csv_find(const csv_reader *reader, const char *name);

/** The index of a column that must be there. */
int csv_need(const csv_reader *reader, const char *name);

/** A number in the present row: NAN for an empty cell or an absent column. */
double csv_number(const csv_reader *reader, int index);

/** The present row's readings. */
void csv_sample(const csv_reader *reader, cellgauge_sample *sample);

/** Report a fault at the present line, and exit. `detail` may be text from the file. */
void csv_fail(const csv_reader *reader, const char *before, const char *detail, const char *after);

#endif /* CSV_H */
