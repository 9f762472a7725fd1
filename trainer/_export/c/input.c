/* 16-bit channels, as the floats that the kernels take. */
#include "internal.h"

FOR_TARGET static void from_int16(const int16_t *restrict parts, size_t count, float *restrict out)
{
    for (size_t index = 0; index < count; index++) out[index] = parts[index];
}

FOR_TARGET static void from_bfloat16(const uint16_t *restrict parts, size_t count, uint32_t *restrict out)
{
    for (size_t index = 0; index < count; index++) out[index] = (uint32_t)parts[index] << 16;
}

const float *csifb_as_floats(struct input h, float *spare)
{
    if (h.format == INT16) from_int16(h.parts, 2 * h.entries, spare);
    if (h.format == BFLOAT16) from_bfloat16(h.parts, 2 * h.entries, (uint32_t *)spare);
    return h.format == FLOAT ? h.parts : spare;
}
