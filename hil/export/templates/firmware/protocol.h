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

/** One set of readings. Time is whole microseconds, since a float loses a step within days. */
typedef struct {
    int64_t time_us;
    cellgauge_sample sample;
    cellgauge_real coldest_c;
    cellgauge_real hottest_c;
} protocol_reading;

/** No time, and no readings. */
extern const protocol_reading protocol_nothing;

typedef enum { PROTOCOL_READING, PROTOCOL_IGNORED, PROTOCOL_DAMAGED } protocol_result;

/** Add a byte to a line, if there is room. */
void protocol_append(protocol_line *line, char byte);

/** Add a number as so many hexadecimal digits. */
void protocol_append_hex(protocol_line *line, uint32_t number, uint32_t digits);

/** Read a number of so many hexadecimal digits, from `at` on; false if they are not there. */
bool protocol_read_hex(const protocol_line *line, uint32_t at, uint32_t digits, uint32_t *number);

/** Read the rest of a line, from `at` on, as exactly `count` bytes in hexadecimal. */
bool protocol_read_bytes(const protocol_line *line, uint32_t at, uint8_t *bytes, uint32_t count);

/** Whether a line begins with these capitals, in either case. */
bool protocol_begins(const protocol_line *line, const char *words);

/** Read a line without its end: time_s,current_a,voltage_v,temperature_c. */
protocol_result protocol_parse(const protocol_line *line, protocol_reading *reading);

/** Write an answer, with its checksum and line end. */
void protocol_format(int64_t time_us, const cellgauge_output *output, protocol_line *line);

#endif /* PROTOCOL_H */
