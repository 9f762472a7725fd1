/* A model's fingerprint, by SHA-256 as in FIPS 180-4. library.py computes the constants. */
#include <string.h>

#include "internal.h"

enum { BLOCK = 64 };

static uint32_t turn(uint32_t word, int bits)
{
    return word >> bits | word << (32 - bits);
}

static void absorb(uint32_t hash[8], const uint8_t *block)
{
    static const uint32_t constants[64] = {SHA256_ROUNDS};
    uint32_t schedule[64];
    for (int t = 0; t < 16; t++, block += 4)
        schedule[t] = (uint32_t)block[0] << 24 | block[1] << 16 | block[2] << 8 | block[3];
    for (int t = 16; t < 64; t++) {
        uint32_t far = schedule[t - 15], near = schedule[t - 2];
        schedule[t] = schedule[t - 16] + (turn(far, 7) ^ turn(far, 18) ^ far >> 3) + schedule[t - 7] +
                      (turn(near, 17) ^ turn(near, 19) ^ near >> 10);
    }
    uint32_t a = hash[0], b = hash[1], c = hash[2], d = hash[3];
    uint32_t e = hash[4], f = hash[5], g = hash[6], h = hash[7];
    for (int t = 0; t < 64; t++) {
        uint32_t choice = (e & f) ^ (~e & g), majority = (a & b) ^ (a & c) ^ (b & c);
        uint32_t first = h + (turn(e, 6) ^ turn(e, 11) ^ turn(e, 25)) + choice + constants[t] + schedule[t];
        uint32_t second = (turn(a, 2) ^ turn(a, 13) ^ turn(a, 22)) + majority;
        h = g, g = f, f = e, e = d + first, d = c, c = b, b = a, a = first + second;
    }
    hash[0] += a, hash[1] += b, hash[2] += c, hash[3] += d;
    hash[4] += e, hash[5] += f, hash[6] += g, hash[7] += h;
}

void csifb_fingerprint(const uint8_t *data, size_t size, char out[32])
{
    uint32_t hash[8] = {SHA256_START};
    size_t left = size % BLOCK;
    for (size_t start = 0; start < size - left; start += BLOCK) absorb(hash, data + start);

    /* The padding is a one, zeros, and the length in bits at the end of a block. */
    uint8_t tail[2 * BLOCK] = {0};
    size_t tail_size = left + 9 > BLOCK ? 2 * BLOCK : BLOCK;
    memcpy(tail, data + size - left, left);
    tail[left] = 0x80;
    for (int place = 0; place < 8; place++) tail[tail_size - 1 - place] = (uint64_t)size * 8 >> 8 * place;
    for (size_t start = 0; start < tail_size; start += BLOCK) absorb(hash, tail + start);

    for (int digit = 0; digit < 32; digit++)
        out[digit] = "0123456789abcdef"[hash[digit / 8] >> (28 - 4 * (digit % 8)) & 15];
}
