/*
 * Counts the instructions and the stack of each call into the exported library, on an emulated Cortex-M.
 *
 * Under `qemu -icount`, the board's timer advances by a fixed amount for each instruction. The calls lie at
 * CALLS, where the benchmark loads them; the answer for each is two 32-bit words on the serial port.
 */

#include "board.h"
#include "cellgauge.h"

#define TIMER ((volatile uint32_t *)0x40000000u) /* Control, value (counting down), reload */
#define CALLS ((const call *)0x21000000u)
#define SPARE_RAM 0x20100000u
#define PAINT 0xA5C3E187u
#define PAINTED_WORDS 512u

enum { END, NOTHING, THOUSAND_NOPS, INIT, STEP, REST, SAVE, RESTORE, HEALTH, RELEARN };

typedef struct {
    uint32_t kind;
    float arguments[2];
    cellgauge_sample sample;
    float probes[2];
} call;

static const cellgauge_cell *const cell = &cellgauge_exported_cell;
static cellgauge_cell *const refit = (cellgauge_cell *)SPARE_RAM;
static cellgauge_state state;
static cellgauge_output output;
static uint8_t saved[CELLGAUGE_SAVED_BYTES];

static void nothing(const call *next) { (void)next; }
static void thousand_nops(const call *next) { (void)next; __asm__ volatile(".rept 1000\n nop\n .endr"); }
static void init(const call *next) { cellgauge_init(cell, &state, next->arguments[0], next->arguments[1]); }
static void rest(const call *next) { cellgauge_sleep(cell, &state, next->arguments[0], next->arguments[1]); }
static void save(const call *next) { (void)next; cellgauge_save(cell, &state, saved); }
static void restore(const call *next) { (void)next; (void)cellgauge_restore(cell, &state, saved, sizeof saved); }
static void health(const call *next) { (void)cellgauge_set_health(cell, &state, next->arguments[0]); }

static void step(const call *next)
{
    cellgauge_note_probes(cell, &state, next->probes[0], next->probes[1]);
    cellgauge_step(cell, &state, &next->sample, &output);
}

/** Restore what another fit of the cell saved, which takes the most stack. */
static void relearn(const call *next)
{
    (void)next;
    (void)cellgauge_restore(refit, &state, saved, sizeof saved);
}

static void (*const actions[])(const call *) = {
    0, nothing, thousand_nops, init, step, rest, save, restore, health, relearn,
};

int main(void)
{
    *refit = *cell;
    refit->identity++;
    TIMER[2] = UINT32_MAX;
    TIMER[0] = 1u;
    for (const call *next = CALLS; next->kind != END; next++) {
        volatile uint32_t *top;
        __asm__ volatile("mov %0, sp" : "=r"(top));
        volatile uint32_t *deepest = top - PAINTED_WORDS;
        for (volatile uint32_t *word = deepest; word < top; word++) {
            *word = PAINT;
        }

        const uint32_t before = TIMER[1];
        actions[next->kind](next);
        const uint32_t ticks = before - TIMER[1];

        while (deepest < top && *deepest == PAINT) {
            deepest++;
        }
        const uint32_t answer[2] = {ticks, 4u * (uint32_t)(top - deepest)};
        board_write((const char *)answer, sizeof answer);
    }
    return 0;
}
