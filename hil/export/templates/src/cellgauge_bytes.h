/* Numbers as bytes, and their checksum; private to the library. Stored numbers are little-endian. */

#ifndef CELLGAUGE_BYTES_H
#define CELLGAUGE_BYTES_H

#include <stdbool.h>
#include <stdint.h>

#define WORD_BYTES 4u

typedef union {
    float value;
    uint32_t bits;
} float_bits;

static inline float float_from_bits(uint32_t bits)
{
    float_bits both;
    both.bits = bits;
    return both.value;
}

static inline uint32_t bits_from_float(float value)
{
    float_bits both;
    both.value = value;
    return both.bits;
}

static inline void copy_bytes(uint8_t *to, const uint8_t *from, uint32_t size)
{
    for (uint32_t index = 0u; index < size; index++) {
        to[index] = from[index];
    }
}

static inline uint32_t read_word(const uint8_t *bytes)
{
    return (uint32_t)bytes[0] | ((uint32_t)bytes[1] << 8u) | ((uint32_t)bytes[2] << 16u)
           | ((uint32_t)bytes[3] << 24u);
}

static inline void write_word(uint8_t *bytes, uint32_t word)
{
    for (uint32_t index = 0u; index < WORD_BYTES; index++) {
        bytes[index] = (uint8_t)((word >> (8u * index)) & 0xFFu);
    }
}

/** The CRC-32 of Ethernet and zlib, four bits at a time: a table for whole bytes would cost 1 KB. */
static inline uint32_t checksum(const uint8_t *bytes, uint32_t size)
{
    static const uint32_t remainders[16] = {
        0x00000000u, 0x1DB71064u, 0x3B6E20C8u, 0x26D930ACu, 0x76DC4190u, 0x6B6B51F4u,
        0x4DB26158u, 0x5005713Cu, 0xEDB88320u, 0xF00F9344u, 0xD6D6A3E8u, 0xCB61B38Cu,
        0x9B64C2B0u, 0x86D3D2D4u, 0xA00AE278u, 0xBDBDF21Cu,
    };
    uint32_t crc = 0xFFFFFFFFu;
    for (uint32_t index = 0u; index < size; index++) {
        crc ^= bytes[index];
        crc = (crc >> 4u) ^ remainders[crc & 0xFu];
        crc = (crc >> 4u) ^ remainders[crc & 0xFu];
    }
    return ~crc;
}

/** Whether a block of `length` bytes, at least a word, fits in `size` and ends with its own checksum. */
static inline bool is_sealed(const uint8_t *bytes, uint32_t length, uint32_t size)
{
    return (length >= WORD_BYTES) && (length <= size)
           && (read_word(&bytes[length - WORD_BYTES]) == checksum(bytes, length - WORD_BYTES));
}

#endif /* CELLGAUGE_BYTES_H */
