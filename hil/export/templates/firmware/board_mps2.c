/* Start-up and UART0 for Arm's MPS2 board with the AN386 image (a Cortex-M4F), as QEMU emulates it. */

#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))

#define NVIC_ENABLE REGISTER(0xE000E100u)
#define NVIC_DISABLE REGISTER(0xE000E180u)
#define NVIC_SET_PENDING REGISTER(0xE000E200u)
#define AIRCR REGISTER(0xE000ED0Cu)
#define AIRCR_RESET 0x05FA0004u
#define CPACR REGISTER(0xE000ED88u)
#define CPACR_FPU_ON (0xFu << 20u)

#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CONTROL REGISTER(0x40004008u)
#define UART_INTERRUPT_CLEAR REGISTER(0x4000400Cu)
#define UART_BAUD_DIVIDER REGISTER(0x40004010u)
#define UART_TX 1u /* In STATE: its buffer is full. In CONTROL: it is on. */
#define UART_RX 2u
#define UART_RX_INTERRUPT_ON 8u
#define UART_RX_IRQ 1u /* The bit of interrupt 0 */

#define CLOCK_HZ 25000000u
#define BAUD 115200u
#define QUEUE_BYTES 256u /* A power of two, so that the counts may wrap */

/* Addresses from mps2.ld */
extern const uint32_t data_image[];
extern uint32_t data_start[], data_end[], bss_start[], bss_end[], stack_top[];

/* Bytes that arrive during a step wait here. */
static volatile char queue[QUEUE_BYTES];
static volatile uint32_t queued;
static volatile uint32_t taken;

void reset_handler(void);

static void uart_receive_handler(void)
{
    if (queued - taken == QUEUE_BYTES) {
        /* Leave the byte in the UART until `board_read` has made room. */
        NVIC_DISABLE = UART_RX_IRQ;
        NVIC_SET_PENDING = UART_RX_IRQ;
        return;
    }
    UART_INTERRUPT_CLEAR = UART_RX;
    if ((UART_STATE & UART_RX) != 0u) {
        queue[queued % QUEUE_BYTES] = (char)UART_DATA;
        queued++;
    }
}

char board_read(void)
{
    /* With interrupts masked, one that comes between the test and the sleep still ends the sleep. */
    __asm__ volatile("cpsid i" ::: "memory");
    while (queued == taken) {
        __asm__ volatile("wfi\n cpsie i\n isb\n cpsid i" ::: "memory");
    }
    const char byte = queue[taken % QUEUE_BYTES];
    taken++;
    NVIC_ENABLE = UART_RX_IRQ;
    __asm__ volatile("cpsie i" ::: "memory");
    return byte;
}

void board_write(const char *text, uint32_t length)
{
    for (uint32_t index = 0u; index < length; index++) {
        while ((UART_STATE & UART_TX) != 0u) {
        }
        UART_DATA = (uint8_t)text[index];
    }
}

void board_reset(void)
{
    AIRCR = AIRCR_RESET;
    for (;;) {
    }
}

static uint32_t words_between(const uint32_t *first, const uint32_t *end)
{
    return (uint32_t)(((uintptr_t)end - (uintptr_t)first) / sizeof(uint32_t));
}

void reset_handler(void)
{
    /* First of all: a function that uses floats may touch the FPU in its prologue. */
    CPACR |= CPACR_FPU_ON;
    __asm__ volatile("dsb\n isb" ::: "memory");

    for (uint32_t index = 0u; index < words_between(data_start, data_end); index++) {
        data_start[index] = data_image[index];
    }
    for (uint32_t index = 0u; index < words_between(bss_start, bss_end); index++) {
        bss_start[index] = 0u;
    }

    UART_BAUD_DIVIDER = CLOCK_HZ / BAUD;
    UART_CONTROL = UART_TX | UART_RX | UART_RX_INTERRUPT_ON;
    /* QEMU passes no input on until the data register has been read once. */
    (void)UART_DATA;
    NVIC_ENABLE = UART_RX_IRQ;

    (void)main();
    board_reset();
}

__attribute__((section(".vectors"), used)) static const uintptr_t vectors[] = {
    [0] = (uintptr_t)stack_top,
    [1] = (uintptr_t)reset_handler,
    [2] = (uintptr_t)board_reset, /* Non-maskable interrupt */
    [3] = (uintptr_t)board_reset, /* Hard fault, which the other faults escalate to */
    [16] = (uintptr_t)uart_receive_handler,
};
