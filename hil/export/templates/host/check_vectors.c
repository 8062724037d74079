/*
 * Checks the library against golden vectors from the Python: check_vectors vectors/cold vectors/gaps ...
 *
 * In double, every output and every member of the state must agree after every step. In float, SOC and SOE
 * must. The other outputs may there differ for a single step, since rounding can move the moment at which a
 * timer runs out, and the state is not compared.
 */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "csv.h"

#define IS_DOUBLE (sizeof(cellgauge_real) == sizeof(double))
#define MOST_OUTPUTS 64
#define LONGEST_PATH 1024

/* Tolerances are relative to the largest that an output has been, or to a member of the state; or to 1. */
#define DOUBLE_TOLERANCE 1e-9
#define STATE_TOLERANCE 1e-7
#define FLOAT_TOLERANCE 2e-2 /* The search for a power limit stops within 1% */
#define FLOAT_LEVEL_TOLERANCE 5e-4 /* For SOC and SOE: 0.05 points */

static const cellgauge_cell *const cell = &cellgauge_exported_cell;

/** What the comparison of outputs carries from step to step. */
typedef struct {
    double peaks[MOST_OUTPUTS];
    bool excused; /* The last step needed float's allowance */
} history;

static double golden_value(const csv_reader *golden, const char *name)
{
    return csv_number(golden, csv_need(golden, name));
}

static bool is_close(const csv_reader *golden, const column *member, const void *record, double tolerance,
                     double *peak)
{
    const double expected = golden_value(golden, member->name);
    *peak = fmax(*peak, fabs(expected));
    const double allowed = (member->kind == COLUMN_REAL) ? tolerance * fmax(1.0, *peak) : 0.0;
    return fabs(column_get(member, record) - expected) <= allowed;
}

static void report(const csv_reader *golden, const column *member, const void *record)
{
    printf("FAILED %s, line %ld: %s is %.12g, and should be %.12g\n", golden->name, golden->line_number,
           member->name, column_get(member, record), golden_value(golden, member->name));
}

static bool output_agrees(const csv_reader *golden, const cellgauge_output *output, history *past)
{
    const bool may_excuse = !IS_DOUBLE && !past->excused;
    bool agrees = true;
    past->excused = false;
    for (const column *member = output_columns; member->name != NULL; member++) {
        const bool is_level = strncmp(member->name, "soc", 3u) == 0 || strcmp(member->name, "soe") == 0;
        const double in_float = is_level ? FLOAT_LEVEL_TOLERANCE : FLOAT_TOLERANCE;
        double *peak = &past->peaks[member - output_columns];
        if (is_close(golden, member, output, IS_DOUBLE ? DOUBLE_TOLERANCE : in_float, peak)) {
            continue;
        }
        if (may_excuse && !is_level) {
            past->excused = true;
        } else {
            report(golden, member, output);
            agrees = false;
        }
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
        double peak = 0.0;
        if (!is_close(golden, member, state, STATE_TOLERANCE, &peak)) {
            report(golden, member, state);
            agrees = false;
        }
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
    return (cellgauge_real)golden_value(golden, name);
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
    history past = {{0.0}, false};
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
        agrees = output_agrees(&steps, &output, &past) && (!IS_DOUBLE || state_agrees(&states, &state))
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
