/* CAN frames as the text of a serial CAN adapter (SLCAN), for a board that has no CAN of its own. */

#ifndef SLCAN_H
#define SLCAN_H

#include "cellgauge_frames.h"
#include "protocol.h"

/** Whether a line sets the adapter up, as "S6" and "O" do. The answer to one is a carriage return. */
bool slcan_is_command(const protocol_line *line);

/** Whether a line is a frame of any kind. */
bool slcan_is_frame(const protocol_line *line);

/** Read a data frame with an 11-bit ID, such as "t5032A1B2"; false for any other. */
bool slcan_parse(const protocol_line *line, cellgauge_frame *frame);

/** Write a frame, with its carriage return. */
void slcan_format(const cellgauge_frame *frame, protocol_line *line);

#endif /* SLCAN_H */
