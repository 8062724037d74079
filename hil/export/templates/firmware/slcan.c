#include "slcan.h"

#define ID_DIGITS 3u
#define DATA_AT 5u

static bool is_one_of(char letter, const char *letters)
{
    while (*letters != '\0' && *letters != letter) {
        letters++;
    }
    return *letters != '\0';
}

bool slcan_is_command(const protocol_line *line)
{
    return line->length > 0u && line->length <= 2u && is_one_of(line->text[0], "OCLSMAY");
}

bool slcan_is_frame(const protocol_line *line)
{
    uint32_t id;
    return is_one_of(line->text[0], "tTrR") && protocol_read_hex(line, 1u, ID_DIGITS, &id);
}

bool slcan_parse(const protocol_line *line, cellgauge_frame *frame)
{
    uint32_t size = 0u;
    if (line->text[0] != 't' || !protocol_read_hex(line, 1u, ID_DIGITS, &frame->id)
        || !protocol_read_hex(line, 1u + ID_DIGITS, 1u, &size) || size > sizeof frame->data) {
        return false;
    }
    frame->size = (uint8_t)size;
    return protocol_read_bytes(line, DATA_AT, frame->data, size);
}

void slcan_format(const cellgauge_frame *frame, protocol_line *line)
{
    line->length = 0u;
    protocol_append(line, 't');
    protocol_append_hex(line, frame->id, ID_DIGITS);
    protocol_append_hex(line, frame->size, 1u);
    for (uint32_t index = 0u; index < frame->size; index++) {
        protocol_append_hex(line, frame->data[index], 2u);
    }
    protocol_append(line, '\r');
}
