/*
 * cellgauge's serial protocol: lines of comma-separated numbers, with an optional *HH checksum as in NMEA.
 * It uses no printf or strtod, which would bring in a heap.
 */

#ifndef PROTOCOL_H
#define PROTOCOL_H

#include "cellgauge.h"

#define PROTOCOL_LONGEST_LINE 256u
#define PROTOCOL_NO_TIME INT64_MIN

typedef struct {
    char text[PROTOCOL_LONGEST_LINE + 1u];
    uint32_t length; /* One more than the longest, for a line that was too long */
} protocol_line;

/** One line from the sensors. Time is whole microseconds, since a float loses a step within days. */
typedef struct {
    int64_t time_us;
    cellgauge_real current_a;
    cellgauge_real voltage_v;
    cellgauge_real temperature_c;
} protocol_reading;

typedef enum { PROTOCOL_READING, PROTOCOL_IGNORED, PROTOCOL_DAMAGED } protocol_result;

/** Add a byte to a line, if there is room. */
void protocol_append(protocol_line *line, char byte);

/** Read a line without its end: time_s,current_a,voltage_v,temperature_c. */
protocol_result protocol_parse(const protocol_line *line, protocol_reading *reading);

/** Write an answer, with its checksum and line end. */
void protocol_format(int64_t time_us, const cellgauge_output *output, protocol_line *line);

#endif /* PROTOCOL_H */
