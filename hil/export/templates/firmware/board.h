/* All that the example needs of a board. To move it to yours, replace board_mps2.c and mps2.ld. */

#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

/** Sleep until the serial port has a byte, and return it. */
char board_read(void);

/** Send bytes on the serial port. */
void board_write(const char *text, uint32_t length);

/** Start again, as from power-on. */
void board_reset(void);

/** The application. The board calls it once memory, the FPU and the serial port are ready. */
int main(void);

#endif /* BOARD_H */
