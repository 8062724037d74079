/* The example firmware's board, on this machine's standard streams. */

#include <stdio.h>
#include <stdlib.h>

#include "board.h"

char board_read(void)
{
    const int byte = getchar();
    if (byte == EOF) {
        exit(0);
    }
    return (char)byte;
}

void board_write(const char *text, uint32_t length)
{
    fwrite(text, 1u, length, stdout);
}
