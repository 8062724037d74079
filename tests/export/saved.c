/* Prints the name of the cell, saves a state, restores one, or does so after every cut and flipped byte. */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cellgauge.h"

static const char *const results[] = {"restored", "damaged", "other layout", "other cell"};

/** Restore from a block of exactly `size` bytes, so that a sanitizer sees any read past it. */
static const char *restore(const uint8_t *bytes, uint32_t size)
{
    static cellgauge_state state, untouched;
    uint8_t *block = malloc(size + 1u);
    memset(&state, 0, sizeof state);
    memcpy(block + 1, bytes, size);
    const cellgauge_restore_result result = cellgauge_restore(&cellgauge_exported_cell, &state, block + 1, size);
    free(block);
    if ((result == CELLGAUGE_RESTORED) == (memcmp(&state, &untouched, sizeof state) == 0)) {
        abort();
    }
    return results[result];
}

int main(int count, char **words)
{
    static uint8_t bytes[8192];
    const char *action = words[count - 1];
    if (strcmp(action, "name") == 0) {
        return fputs(cellgauge_exported_cell.name, stdout) < 0;
    }
    if (strcmp(action, "save") == 0) {
        cellgauge_state state;
        cellgauge_init(&cellgauge_exported_cell, &state, (cellgauge_real)0.4, (cellgauge_real)NAN);
        cellgauge_save(&cellgauge_exported_cell, &state, bytes);
        return fwrite(bytes, CELLGAUGE_SAVED_BYTES, 1u, stdout) != 1u;
    }
    const uint32_t size = (uint32_t)fread(bytes, 1u, sizeof bytes, stdin);
    puts(restore(bytes, size));
    for (uint32_t index = 0u; index < size && strcmp(action, "damage") == 0; index++) {
        puts(restore(bytes, index));
        bytes[index] ^= (uint8_t)(1u << (index % 8u));
        puts(restore(bytes, size));
        bytes[index] ^= (uint8_t)(1u << (index % 8u));
    }
    return 0;
}
