/*
 * Checks the library against golden vectors from the Python: check_vectors vectors/cold vectors/gaps ...
 *
 * In double, every output and every member of the state must agree after every step. In float only the
 * outputs must, since a search that ends one pass sooner leaves other scratch values.
 */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "csv.h"

#define IS_DOUBLE (sizeof(cellgauge_real) == sizeof(double))
#define DOUBLE_TOLERANCE 1e-9 /* Each tolerance is relative, for values over 1 */
#define STATE_TOLERANCE 1e-7
#define FLOAT_TOLERANCE 5e-3
#define FLOAT_LEVEL_TOLERANCE 5e-4 /* For SOC and SOE: 0.05 points */
#define LONGEST_PATH 1024

static const cellgauge_cell *const cell = &cellgauge_exported_cell;

static double output_tolerance(const char *name)
{
    if (IS_DOUBLE) {
        return DOUBLE_TOLERANCE;
    }
    const bool is_level = strncmp(name, "soc", 3u) == 0 || strcmp(name, "soe") == 0;
    return is_level ? FLOAT_LEVEL_TOLERANCE : FLOAT_TOLERANCE;
}

static bool member_agrees(const csv_reader *golden, const column *member, const void *record,
                          double tolerance)
{
    const double expected = csv_number(golden, csv_need(golden, member->name));
    const double found = column_get(member, record);
    const double allowed = (member->kind == COLUMN_REAL) ? tolerance * fmax(1.0, fabs(expected)) : 0.0;
    if (fabs(found - expected) <= allowed) {
        return true;
    }
    printf("FAILED %s, line %ld: %s is %.12g, and should be %.12g\n", golden->name, golden->line_number,
           member->name, found, expected);
    return false;
}

static bool output_agrees(const csv_reader *golden, const cellgauge_output *output)
{
    bool agrees = true;
    for (const column *member = output_columns; member->name != NULL; member++) {
        agrees = member_agrees(golden, member, output, output_tolerance(member->name)) && agrees;
    }
    return agrees;
}

static bool state_agrees(csv_reader *golden, const cellgauge_state *state)
{
    if (!csv_next(golden)) {
        csv_fail(golden, "the file ends early. ", "", "Export again.");
    }
    bool agrees = true;
    for (const column *member = state_columns; member->name != NULL; member++) {
        agrees = member_agrees(golden, member, state, STATE_TOLERANCE) && agrees;
    }
    return agrees;
}

/** Go through saved bytes and a blank state, as over a power cycle. */
static bool survives_saving(cellgauge_state *state)
{
    uint8_t bytes[CELLGAUGE_SAVED_BYTES];
    cellgauge_save(cell, state, bytes);
    cellgauge_init(cell, state, (cellgauge_real)NAN, (cellgauge_real)NAN);
    if (cellgauge_restore(cell, state, bytes, CELLGAUGE_SAVED_BYTES) == CELLGAUGE_RESTORED) {
        return true;
    }
    printf("FAILED: a saved state was not restored\n");
    return false;
}

static cellgauge_real number(const csv_reader *golden, const char *name)
{
    return (cellgauge_real)csv_number(golden, csv_need(golden, name));
}

static void open_vector(csv_reader *reader, char path[LONGEST_PATH], const char *stem, const char *suffix)
{
    snprintf(path, LONGEST_PATH, "%s%s", stem, suffix);
    csv_begin(reader, fopen(path, "rb"), path);
}

static bool check_case(const char *stem)
{
    static csv_reader steps;
    static csv_reader states;
    static char steps_path[LONGEST_PATH];
    static char states_path[LONGEST_PATH];
    open_vector(&steps, steps_path, stem, ".csv");
    open_vector(&states, states_path, stem, ".state.csv");

    cellgauge_state state;
    long count = 0;
    bool agrees = true;
    for (; agrees && csv_next(&steps); count++) {
        cellgauge_sample sample;
        cellgauge_output output;
        if (count == 0) {
            cellgauge_init(cell, &state, number(&steps, "init_soc_guess"), number(&steps, "init_ambient_c"));
        }
        if (isnan(number(&steps, "rest_s")) == 0) {
            cellgauge_rest(cell, &state, number(&steps, "rest_s"));
        }
        csv_sample(&steps, &sample);
        cellgauge_step(cell, &state, &sample, &output);
        agrees = output_agrees(&steps, &output) && (!IS_DOUBLE || state_agrees(&states, &state))
                 && survives_saving(&state);
    }
    if (count == 0) {
        csv_fail(&steps, "the file has no steps. ", "", "Export again.");
    }
    fclose(steps.file);
    fclose(states.file);
    if (agrees) {
        printf("ok     %s: %ld steps in %s\n", stem, count, IS_DOUBLE ? "double" : "float");
    }
    return agrees;
}

int main(int count, char **words)
{
    if (count < 2) {
        fputs("usage: check_vectors vectors/CASE...\n", stderr);
        return 2;
    }
    bool passed = true;
    for (int index = 1; index < count; index++) {
        passed = check_case(words[index]) && passed;
    }
    return passed ? 0 : 1;
}
